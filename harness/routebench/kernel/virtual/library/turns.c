// Taking turns, and keeping a thread's own time: the time at which its turn began, plus the CPU used since.
#include "turns.h"

#define UNBROKEN_SPAN (50 * MICROSECOND)

__thread struct thread *self;
struct thread *threads;
int64_t wall_offset;

static void give_up(const char *why)
{
	REAL(write)(STDERR_FILENO, why, strlen(why));
	_exit(1);
}

// The CPU clock is a system call, and the real clock is not. Over a span too short to hide a wait for a core
// the one stands in for the other, or reading the time would itself slow a daemon down.
static int64_t cpu_clock(void)
{
	int64_t real = real_time(CLOCK_MONOTONIC);

	if (real - self->calibrated_at > UNBROKEN_SPAN) {
		self->cpu_minus_real = real_time(CLOCK_THREAD_CPUTIME_ID) - real;
		self->calibrated_at = real;
	}
	return real + self->cpu_minus_real;
}

void charge(void)
{
	int64_t used = self->flags & IS_TOOL ? 0 : later(cpu_clock() - self->cpu_reading, 0);

	self->cpu_reading += used;
	self->time += used;
	self->charged += used;
	self->unreported_cpu += used;
}

// What it has used so far is charged to nobody.
void begin_charging(void)
{
	if (!(self->flags & IS_TOOL))
		self->cpu_reading = cpu_clock();
}

// The library's own work is free. Within it, only calls that the program would have made anyway are charged.
void enter_library(void)
{
	self->in_library = true;
	charge();
}

void leave_library(void)
{
	begin_charging();
	self->in_library = false;
}

int64_t time_now(void)
{
	if (!self->in_library) {
		enter_library();
		self->in_library = false;
	}
	return self->time;
}

static void send_request(enum verb verb, int64_t number, int fd)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)] = {0};
	struct request request = {verb, self->flags, self->time, self->acted_at,
				  self->unreported_cpu, self->cpu_reading, number};
	struct iovec body = {&request, sizeof request};
	struct msghdr message = {NULL, 0, &body, 1};

	if (fd >= 0) {
		message.msg_control = control;
		message.msg_controllen = sizeof control;
		*CMSG_FIRSTHDR(&message) = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
		memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &fd, sizeof fd);
	}
	self->unreported_cpu = 0;
	// Not the C library's sendmsg and read, in which a thread may be cancelled.
	while (REAL(syscall)(SYS_sendmsg, self->channel, &message, MSG_NOSIGNAL) < 0)
		if (errno != EINTR)
			give_up("the virtual clock cannot be reached\n");
}

static struct answer receive_answer(void)
{
	struct answer answer;
	long size;

	while ((size = REAL(syscall)(SYS_read, self->channel, &answer, sizeof answer)) != sizeof answer)
		if (size >= 0 || errno != EINTR)
			give_up("the virtual clock has stopped\n");
	self->calibrated_at = 0;
	self->time = answer.time;
	self->horizon = answer.horizon;
	wall_offset = answer.wall_offset;
	return answer;
}

void tell(enum verb verb, int64_t number)
{
	send_request(verb, number, -1);
	self->horizon = 0;  // it may have made another thread due
}

int64_t ask(enum verb verb, int64_t number)
{
	send_request(verb, number, -1);
	return receive_answer().number;
}

// Returns in its next turn, and says whether it was woken. The caller has blocked all signals, since a
// handler must not run out of turn.
bool end_turn(enum verb verb, int64_t until)
{
	send_request(verb, until, -1);
	if (verb == WAIT)  // going to sleep and waking cost the kernel as much in this call as in the program's own
		begin_charging();
	bool woken = receive_answer().number;

	if (verb == WAIT)
		charge();
	self->acted_at = 0;
	self->flags &= ~HAS_READ;
	return woken;
}

// Returns in its first turn after SIGCONT.
void stop_process(void)
{
	IN_LIBRARY;
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	self->cpu_reading = cpu_clock();
	send_request(STOP, NEVER, -1);
	REAL(kill)(getpid(), SIGSTOP);
	receive_answer();
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

// Let every thread that is due before this one's time run. Returns whether any may have.
bool catch_up(void)
{
	sigset_t all, before;

	if (self->flags & IS_TOOL || (!self->acted_at && self->time <= self->horizon))
		return false;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	end_turn(YIELD, self->time);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return true;
}

// Around a call that another thread may notice. All such calls in the lab are made in the order of their times.
void begin_acting(void)
{
	enter_library();
	catch_up();
	leave_library();
}

void end_acting(void)
{
	self->acted_at = time_now();
}

// Out of the way of the numbers that a program counts on, and of those that it gives to select.
static int moved_up(int fd)
{
	int moved = fcntl(fd, F_DUPFD_CLOEXEC, CHANNEL_FD / 2);

	if (moved < 0)
		give_up("the virtual clock has run out of descriptors\n");
	REAL(close)(fd);
	return moved;
}

// For a thread or a process that is about to be made. Its first turn is due now.
struct thread *spawn_thread(void)
{
	struct thread *thread = calloc(1, sizeof *thread);
	int ends[2];

	if (!thread || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		give_up("the virtual clock cannot make a channel\n");
	send_request(SPAWN, 0, ends[1]);
	REAL(close)(ends[1]);
	self->horizon = 0;
	thread->channel = moved_up(ends[0]);
	thread->mirror = -1;
	thread->flags = self->flags & IS_TOOL;
	thread->next = threads;
	return threads = thread;
}

// Called by the new thread itself. Returns in its turn.
void join_clock(struct thread *thread, bool has_turn)
{
	self = thread;
	self->in_library = true;
	if (!has_turn)
		receive_answer();
	self->handle = pthread_self();
	self->mirror = moved_up(epoll_create1(EPOLL_CLOEXEC));
	send_request(HELLO, 0, self->mirror);
	struct answer answer = receive_answer();
	self->id = answer.number;
	self->acted_at = self->time;  // exec has closed descriptors
	leave_library();
	if (has_turn)  // loading the program took time too
		self->cpu_reading = answer.cpu_clock;
}

void release_thread(struct thread *thread)
{
	struct thread **link = &threads;

	while (*link != thread)
		link = &(*link)->next;
	*link = thread->next;
	REAL(close)(thread->channel);
	REAL(close)(thread->mirror);
	free(thread->mirrored);
	free(thread->tcp.fds);
	free(thread);
}

void *resized(void *memory, size_t size)
{
	if (!(memory = realloc(memory, size + 1)))
		give_up("the virtual clock has run out of memory\n");
	return memory;
}
