// What a thread and the scheduler say to each other, over a socket pair for each thread: its channel.
// Times are nanoseconds of the virtual monotonic clock.
#pragma once
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE  // its inline wrappers would clash with the functions that the library replaces

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define PUBLIC __attribute__((visibility("default")))
#define NEVER INT64_MAX
#define MICROSECOND 1000LL
#define MILLISECOND 1000000LL
#define SECOND 1000000000LL

// The C library's own function, which this library hides from the program.
#define REAL(name)                                     \
	({                                             \
		static __typeof__(name) *found;        \
		if (!found)                            \
			found = dlsym(RTLD_NEXT, #name); \
		found;                                 \
	})

// Every process on the clock has these, and keeps them through exec. sys/turns.py knows the numbers too.
enum { CHANNEL_FD = 1000, LIBRARY_FD, EBPF_TIME_FD };

enum verb {
	// These end the turn. The answer begins the next.
	YIELD,  // until `number`
	WAIT,   // until `number`, or until one of its descriptors is ready
	STOP,   // it is about to stop itself by SIGSTOP, until SIGCONT
	LEAVE,  // the thread ends, and gets no answer
	// These are answered at once.
	HELLO,         // carries the epoll that mirrors what it waits for
	ARRIVAL_TIME,  // of a packet that the kernel stamped `number`, by the real wall clock
	CPU_TIME,      // that was charged to the process `number`
	THREAD_COUNT,  // how many threads of the process `number` are on the clock
	// These have no answer.
	SPAWN,    // carries the scheduler's end of a new thread's channel
	WAKE,     // the thread `number`
	SIGNAL,   // wake those to whom kill(2) sends for the pid `number`
	MISSED,   // it woke for its deadline, and found something that should have woken it sooner
	ESCAPED,  // `number` is an `enum escape`
};

enum flag {
	IS_TOOL = 1,          // one of the lab's own processes, whose computing takes no time
	IS_WITNESS = 2,       // reads the time at which its descriptors became ready, before anyone else runs
	HEARS_KERNEL = 4,     // is also woken by the kernel's own frames, such as MLD's, at any time
	TCP_IN_FLIGHT = 8,    // the kernel's timers guard data that it sent
	TCP_RESENDING = 16,   // and they have fired
	AWAITS_OUTSIDER = 32, // it waits for something that is not on the clock
	HAS_READ = 64,        // in this turn, from a stream, whose sender may be waiting for the room
};

enum escape { BLOCKED = 1, SPINNING, KERNEL_TIMER, CLOSED_CHANNEL };

struct request {
	int32_t verb, flags;
	int64_t time;
	int64_t acted_at;  // when it last did what another may notice; 0 if not in this turn
	int64_t cpu;       // charged since its last request
	int64_t cpu_clock; // its reading, which the scheduler keeps through an exec
	int64_t number;
};

struct answer {
	int64_t time;
	int64_t horizon;     // no other thread is due before this
	int64_t wall_offset, cpu_clock;
	int64_t number;      // for a new turn, whether it was woken; for HELLO, its id
};

static inline int64_t nanoseconds(const struct timespec *time)
{
	return time->tv_sec >= NEVER / SECOND - 1 ? NEVER : time->tv_sec * SECOND + time->tv_nsec;
}

static inline struct timespec timespec_of(int64_t time)
{
	return (struct timespec){time / SECOND, time % SECOND};
}

static inline int64_t earlier(int64_t one, int64_t other) { return one < other ? one : other; }
static inline int64_t later(int64_t one, int64_t other) { return one > other ? one : other; }

static inline int64_t real_time(clockid_t clock)
{
	struct timespec time = {0};

	REAL(clock_gettime)(clock, &time);
	return nanoseconds(&time);
}
