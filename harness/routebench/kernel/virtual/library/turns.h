// A thread's side of the clock. Only one thread of the lab runs at a time, so nothing here needs a lock.
#pragma once
#include "messages.h"

#include <pthread.h>

struct descriptors {
	int *fds, count;
};

struct thread {
	struct thread *next;
	pthread_t handle;
	int id, channel, mirror, flags;
	bool in_library;  // its time stands still, and the functions that it calls are the C library's
	int64_t time, horizon, acted_at;
	int64_t cpu_reading, charged, unreported_cpu, cpu_minus_real, calibrated_at;
	int64_t polled_at, slept;  // its latest poll; its latest sleep, if it has only polled since
	int empty_polls;  // in a row
	const void *parked_on;
	int64_t unparked_at;
	struct pollfd *mirrored;  // what `mirror` holds
	nfds_t mirrored_count;
	int64_t closings;         // as of then
	struct descriptors tcp;   // the connections on which it has sent
};

extern __thread struct thread *self __attribute__((tls_model("initial-exec")));  // null if not on the clock
extern struct thread *threads;  // of this process
extern int64_t wall_offset;

static inline bool on_clock(void) { return self && !self->in_library; }

// turns.c
void enter_library(void);
void leave_library(void);
void begin_charging(void);
void charge(void);
int64_t time_now(void);
void tell(enum verb verb, int64_t number);
int64_t ask(enum verb verb, int64_t number);
bool end_turn(enum verb verb, int64_t until);
void stop_process(void);
bool catch_up(void);
void begin_acting(void);
void end_acting(void);
struct thread *spawn_thread(void);
void join_clock(struct thread *thread, bool has_turn);
void release_thread(struct thread *thread);
void *resized(void *memory, size_t size);

// From here to the end of the block.
static inline void leave_library_at_end(int *unused) { leave_library(); }
#define IN_LIBRARY __attribute__((cleanup(leave_library_at_end), unused)) int in_library = (enter_library(), 0)

// waiting.c
int wait_for(struct pollfd *fds, nfds_t count, int64_t deadline, const sigset_t *mask);
void wait_once(int64_t deadline);
int64_t after(int64_t duration);

// clocks.c
int64_t moment_on(clockid_t clock, const struct timespec *time);
bool fire_timers(void);
int64_t next_timer(void);
void forget_timers(unsigned first, unsigned last);

// descriptors.c
extern int64_t closings;  // how often this process has closed a descriptor
int tcp_state(void);

// processes.c
long signal_by_pidfd(int pidfd, int number, siginfo_t *details, unsigned flags);
