// How a process comes onto the clock, through fork and exec; signals; and the calls that the lab makes.
#include "turns.h"

#include <limits.h>
#include <sched.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum { LONGEST_DEATH_MS = 10000 };

static struct thread *child;  // between the two halves of a fork
static bool children_stay_outside, has_children_outside;

// The channel's owner tells a process from a child that has only inherited the descriptor.
static void take_channel(struct thread *thread)
{
	if (thread->channel != CHANNEL_FD) {
		dup2(thread->channel, CHANNEL_FD);
		REAL(close)(thread->channel);
	}
	fcntl(thread->channel = CHANNEL_FD, F_SETOWN, getpid());
}

static void before_fork(void)
{
	if (on_clock() && !children_stay_outside) {
		IN_LIBRARY;
		child = spawn_thread();
	}
}

static void in_parent(void)
{
	int error = errno;

	if (self && child)
		release_thread(child);
	child = NULL;
	errno = error;
}

static void in_child(void)
{
	struct thread *thread = child;

	self = child = NULL;
	while (threads && (threads != thread || threads->next))
		release_thread(threads == thread ? threads->next : threads);
	forget_timers(0, UINT_MAX);
	if (thread) {
		take_channel(thread);
		join_clock(thread, false);
	}
}

static void join_as_first_thread(int channel, int flags, bool has_turn)
{
	threads = calloc(1, sizeof *threads);
	*threads = (struct thread){.channel = channel, .flags = flags};
	take_channel(threads);
	join_clock(threads, has_turn);
}

// After an exec it still has the turn. From here on its computing takes time.
__attribute__((constructor)) static void begin_program(void)
{
	int error = errno;

	pthread_atfork(before_fork, in_parent, in_child);
	if (fcntl(CHANNEL_FD, F_GETOWN) == getpid())
		join_as_first_thread(CHANNEL_FD, 0, true);
	errno = error;
}

// The scheduler dates a death, and all that its turn has sent, from the start of that turn. So it gets a new one.
__attribute__((destructor)) static void end_program(void)
{
	if (on_clock() && fcntl(CHANNEL_FD, F_GETOWN) == getpid()) {
		self->horizon = 0;
		begin_acting();
	}
}

PUBLIC void _exit(int status)
{
	end_program();
	REAL(_exit)(status);
	__builtin_unreachable();
}

// A child that shared its parent's memory would share its place on the clock.
PUBLIC pid_t vfork(void)
{
	return fork();
}

// These run no fork handlers, so their children keep real time.
#define SPAWNER(name)                                                                                        \
	PUBLIC int name(pid_t *pid, const char *program, const posix_spawn_file_actions_t *actions,        \
			const posix_spawnattr_t *attributes, char *const arguments[], char *const environment[]) \
	{                                                                                                  \
		has_children_outside = true;                                                               \
		return REAL(name)(pid, program, actions, attributes, arguments, environment);              \
	}

SPAWNER(posix_spawn)
SPAWNER(posix_spawnp)

// The scheduler wakes a process when its child on the clock ends. Other children are looked for now and then.
static void await_child(void)
{
	IN_LIBRARY;
	bool looks = has_children_outside || self->flags & IS_TOOL;

	self->flags |= looks ? AWAITS_OUTSIDER : 0;
	wait_once(looks ? after(10 * MILLISECOND) : NEVER);
	self->flags &= ~AWAITS_OUTSIDER;
}

PUBLIC pid_t wait4(pid_t pid, int *status, int options, struct rusage *usage)
{
	pid_t ended;

	if (!on_clock() || options & WNOHANG)
		return REAL(wait4)(pid, status, options, usage);
	while (!(ended = REAL(wait4)(pid, status, options | WNOHANG, usage)))
		await_child();
	return ended;
}

PUBLIC pid_t wait3(int *status, int options, struct rusage *usage) { return wait4(-1, status, options, usage); }
PUBLIC pid_t waitpid(pid_t pid, int *status, int options) { return wait4(pid, status, options, NULL); }
PUBLIC pid_t wait(int *status) { return wait4(-1, status, 0, NULL); }

// A process that is killed takes no time to die, however long the kernel takes over it.
static void after_signal(int number, pid_t pid, int pidfd)
{
	IN_LIBRARY;

	if (number == SIGKILL && pidfd >= 0)
		REAL(poll)(&(struct pollfd){pidfd, POLLIN}, 1, LONGEST_DEATH_MS);
	if (number != SIGKILL || pidfd < 0 || pid < 0)
		tell(SIGNAL, pid);
	self->acted_at = self->time;
}

long signal_by_pidfd(int pidfd, int number, siginfo_t *details, unsigned flags)
{
	begin_acting();
	long result = REAL(syscall)(SYS_pidfd_send_signal, pidfd, number, details, flags);

	if (!result && number)
		after_signal(number, 0, pidfd);
	return result;
}

PUBLIC int kill(pid_t pid, int number)
{
	if (!on_clock() || !number)
		return REAL(kill)(pid, number);
	if (number == SIGSTOP && pid == getpid() && !threads->next) {
		stop_process();
		return 0;
	}
	begin_acting();
	int pidfd = REAL(syscall)(SYS_pidfd_open, abs(pid), 0), result = REAL(kill)(pid, number), error = errno;

	if (!result)
		after_signal(number, pid, pidfd);
	REAL(close)(pidfd);
	errno = error;
	return result;
}

PUBLIC int killpg(pid_t group, int number)
{
	return group < 0 ? (errno = EINVAL, -1) : kill(-group, number);
}

PUBLIC int pthread_kill(pthread_t handle, int number)
{
	int error = REAL(pthread_kill)(handle, number);

	if (on_clock() && !error && number)
		after_signal(number, getpid(), -1);
	return error;
}

// All stay on the scheduler's core, whose backlog of packets is the one that it waits for.
PUBLIC int sched_setaffinity(pid_t pid, size_t size, const cpu_set_t *cores)
{
	return self ? 0 : REAL(sched_setaffinity)(pid, size, cores);
}

// No priority gains a thread anything here, and a real-time one would take the core from other programs.
PUBLIC int sched_setscheduler(pid_t pid, int policy, const struct sched_param *priority)
{
	return self ? 0 : REAL(sched_setscheduler)(pid, policy, priority);
}

// Where the kernel shares a core among sessions, each new one would wait behind other programs for its turns.
PUBLIC pid_t setsid(void)
{
	return !self ? REAL(setsid)() : setpgid(0, 0) ? -1 : getpid();
}

// For clock.py

PUBLIC void virtual_clock_join(int channel)
{
	join_as_first_thread(channel, IS_TOOL, false);
}

PUBLIC int64_t virtual_clock_ask(int verb, int64_t number)
{
	IN_LIBRARY;
	return ask(verb, number);
}

PUBLIC void virtual_clock_add_flag(int flag)
{
	self->flags |= flag;
}

PUBLIC void virtual_clock_keep_children_outside(int outside)
{
	children_stay_outside = outside;
}

// Real time passes and no other; what the kernel does meanwhile is the caller's doing.
PUBLIC void virtual_clock_stand_still(int64_t duration)
{
	IN_LIBRARY;
	struct timespec time = timespec_of(duration);

	REAL(clock_nanosleep)(CLOCK_MONOTONIC, 0, &time, NULL);
	self->acted_at = self->time;
}

PUBLIC int64_t virtual_clock_real_time(void)
{
	return real_time(CLOCK_MONOTONIC);
}
