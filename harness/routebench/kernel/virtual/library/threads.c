// Threads, and what they wait for among themselves. One that must wait is parked on an address, and is woken
// by whoever releases that address; then it tries again.
#include "turns.h"

#include <limits.h>
#include <linux/futex.h>
#include <semaphore.h>
#include <stdarg.h>

// Without a version, an old C library gives the condition variables of before 2003.
#define REAL_CONDITION(name)                                                         \
	({                                                                           \
		static __typeof__(name) *found;                                      \
		if (!found && !(found = dlvsym(RTLD_NEXT, #name, "GLIBC_2.3.2")))    \
			found = dlsym(RTLD_NEXT, #name);                             \
		found;                                                               \
	})

static int parked;

// False once the deadline has passed.
static bool park(const void *address, int64_t deadline)
{
	IN_LIBRARY;
	int error = errno;

	self->parked_on = address;
	parked++;
	while (self->parked_on && self->time < deadline)
		wait_once(deadline);
	bool released = !self->parked_on;
	if (released)  // something else may have woken it sooner
		self->time = later(self->time, self->unparked_at);
	parked--;
	self->parked_on = NULL;
	errno = error;
	return released;
}

static int unpark(const void *address, int most)
{
	int count = 0;

	for (struct thread *thread = parked && self ? threads : NULL; thread && count < most; thread = thread->next) {
		if (thread->parked_on != address)
			continue;
		bool from_handler = self->in_library;

		if (!from_handler)
			enter_library();
		thread->parked_on = NULL;
		thread->unparked_at = self->time;
		tell(WAKE, thread->id);
		count++;
		if (!from_handler)
			leave_library();
	}
	return count;
}

// A thread's life

struct start {
	struct thread *thread;
	void *(*work)(void *), *argument;
	sigset_t mask;
};

static pthread_key_t ending;

// In the last round of destructors, since the program's own may still wake other threads.
static void leave_clock(void *round)
{
	if ((intptr_t)round < PTHREAD_DESTRUCTOR_ITERATIONS) {
		pthread_setspecific(ending, (char *)round + 1);
		return;
	}
	struct thread *thread = self;
	struct request farewell = {LEAVE};
	sigset_t all;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, NULL);
	begin_acting();  // or one whose time is earlier would find that it has ended
	unpark((void *)thread->handle, INT_MAX);
	farewell.time = time_now();
	int channel = thread->channel;
	self = NULL;
	thread->channel = -1;
	release_thread(thread);
	send(channel, &farewell, sizeof farewell, MSG_NOSIGNAL);
	close(channel);
}

static void *begin_thread(void *given)
{
	struct start start = *(struct start *)given;

	join_clock(start.thread, false);
	free(given);
	pthread_setspecific(ending, (void *)1);
	pthread_sigmask(SIG_SETMASK, &start.mask, NULL);
	return start.work(start.argument);
}

PUBLIC int pthread_create(pthread_t *restrict handle, const pthread_attr_t *restrict attributes,
			  void *(*work)(void *), void *restrict argument)
{
	static bool has_key;

	if (!on_clock())
		return REAL(pthread_create)(handle, attributes, work, argument);
	IN_LIBRARY;
	struct start *start = malloc(sizeof *start);
	sigset_t all;

	if (!start || !(has_key = has_key || !pthread_key_create(&ending, leave_clock))) {
		free(start);
		return EAGAIN;
	}
	*start = (struct start){spawn_thread(), work, argument};
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &start->mask);
	int error = REAL(pthread_create)(handle, attributes, begin_thread, start);
	pthread_sigmask(SIG_SETMASK, &start->mask, NULL);
	if (error) {
		release_thread(start->thread);
		free(start);
	} else {
		start->thread->handle = *handle;
	}
	return error;
}

static bool is_running(pthread_t handle)
{
	for (struct thread *thread = threads; thread; thread = thread->next)
		if (pthread_equal(thread->handle, handle))
			return thread != self;
	return false;
}

PUBLIC int pthread_join(pthread_t handle, void **result)
{
	while (on_clock() && is_running(handle))
		park((void *)handle, NEVER);
	return REAL(pthread_join)(handle, result);
}

// Locks. Threads hand work to each other in memory, and one that has computed ahead must not be seen to have
// done so by one whose time is earlier. So a lock is never taken before the time at which it was released,
// and a thread that is ahead lets the others run before it takes a lock that they use too.

#define LONGEST_LEAD (20 * MICROSECOND)  // a change of turn for every lock would cost more than the work
enum { LOCK_BITS = 12 };

static struct use {
	const void *lock;
	int thread;
	bool is_shared;
	int64_t released_at;
} uses[1 << LOCK_BITS];  // the latest, of each lock that is remembered

static struct use *use_of(const void *lock)
{
	struct use *use = &uses[(uintptr_t)lock * 0x9e3779b97f4a7c15ULL >> (64 - LOCK_BITS)];

	if (use->lock != lock)
		*use = (struct use){lock, self->id};
	use->is_shared |= use->thread != self->id;
	use->thread = self->id;
	return use;
}

static bool has_rivals(void)
{
	return on_clock() && threads->next && !(self->flags & IS_TOOL);
}

static void before_taking(const void *lock)
{
	if (!has_rivals() || !use_of(lock)->is_shared)
		return;
	int64_t others_due = self->acted_at ? earlier(self->acted_at, self->horizon) : self->horizon;

	if (time_now() - LONGEST_LEAD > others_due)
		begin_acting();
}

static void after_taking(const void *lock)
{
	if (has_rivals() && use_of(lock)->released_at > self->time)
		self->time = later(time_now(), use_of(lock)->released_at);
}

static void before_releasing(const void *lock)
{
	if (has_rivals())
		use_of(lock)->released_at = time_now();
}

#define LOCK(name, attempt, type)                                     \
	PUBLIC int name(type *lock)                                   \
	{                                                             \
		int error;                                            \
		if (!on_clock() || !threads->next)                    \
			return REAL(name)(lock);                      \
		before_taking((const void *)lock);                    \
		while ((error = attempt(lock)) == EBUSY)              \
			park((const void *)lock, NEVER);              \
		after_taking((const void *)lock);                     \
		return error;                                         \
	}
#define UNLOCK(name, type)                             \
	PUBLIC int name(type *lock)                    \
	{                                              \
		before_releasing((const void *)lock);  \
		int result = REAL(name)(lock);         \
		unpark((const void *)lock, INT_MAX);   \
		return result;                         \
	}

LOCK(pthread_mutex_lock, pthread_mutex_trylock, pthread_mutex_t)
LOCK(pthread_rwlock_rdlock, pthread_rwlock_tryrdlock, pthread_rwlock_t)
LOCK(pthread_rwlock_wrlock, pthread_rwlock_trywrlock, pthread_rwlock_t)
LOCK(pthread_spin_lock, pthread_spin_trylock, pthread_spinlock_t)
UNLOCK(pthread_mutex_unlock, pthread_mutex_t)
UNLOCK(pthread_rwlock_unlock, pthread_rwlock_t)
UNLOCK(pthread_spin_unlock, pthread_spinlock_t)
UNLOCK(sem_post, sem_t)

// A thread that spins until another has done something would keep the turn from it.
PUBLIC int sched_yield(void)
{
	if (!on_clock())
		return REAL(sched_yield)();
	park(&parked, time_now() + 10 * MICROSECOND);
	return 0;
}

static int take_semaphore(sem_t *semaphore, int64_t deadline)
{
	before_taking(semaphore);
	while (sem_trywait(semaphore))
		if (errno != EAGAIN || (!park(semaphore, deadline) && (errno = ETIMEDOUT)))
			return -1;
	after_taking(semaphore);
	return 0;
}

PUBLIC int sem_wait(sem_t *semaphore)
{
	return on_clock() ? take_semaphore(semaphore, NEVER) : REAL(sem_wait)(semaphore);
}

PUBLIC int sem_timedwait(sem_t *restrict semaphore, const struct timespec *restrict until)
{
	if (!on_clock())
		return REAL(sem_timedwait)(semaphore, until);
	return take_semaphore(semaphore, moment_on(CLOCK_REALTIME, until));
}

PUBLIC int sem_clockwait(sem_t *restrict semaphore, clockid_t clock, const struct timespec *restrict until)
{
	if (!on_clock())
		return REAL(sem_clockwait)(semaphore, clock, until);
	return take_semaphore(semaphore, moment_on(clock, until));
}

// Condition variables

static int await_condition(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline)
{
	pthread_mutex_unlock(mutex);
	bool signalled = park(condition, deadline);
	pthread_mutex_lock(mutex);
	return signalled ? 0 : ETIMEDOUT;
}

PUBLIC int pthread_cond_wait(pthread_cond_t *restrict condition, pthread_mutex_t *restrict mutex)
{
	return on_clock() ? await_condition(condition, mutex, NEVER)
			  : REAL_CONDITION(pthread_cond_wait)(condition, mutex);
}

PUBLIC int pthread_cond_timedwait(pthread_cond_t *restrict condition, pthread_mutex_t *restrict mutex,
				  const struct timespec *restrict until)
{
	if (!on_clock())
		return REAL_CONDITION(pthread_cond_timedwait)(condition, mutex, until);
	// A condition does not tell which clock it has, but the two are decades apart.
	bool by_wall = nanoseconds(until) > self->time + wall_offset / 2;

	return await_condition(condition, mutex, moment_on(by_wall ? CLOCK_REALTIME : CLOCK_MONOTONIC, until));
}

PUBLIC int pthread_cond_clockwait(pthread_cond_t *restrict condition, pthread_mutex_t *restrict mutex,
				  clockid_t clock, const struct timespec *restrict until)
{
	if (!on_clock())
		return REAL(pthread_cond_clockwait)(condition, mutex, clock, until);
	return await_condition(condition, mutex, moment_on(clock, until));
}

PUBLIC int pthread_cond_signal(pthread_cond_t *condition)
{
	unpark(condition, 1);
	return REAL_CONDITION(pthread_cond_signal)(condition);
}

PUBLIC int pthread_cond_broadcast(pthread_cond_t *condition)
{
	unpark(condition, INT_MAX);
	return REAL_CONDITION(pthread_cond_broadcast)(condition);
}

// Calls that programs make by number

static long futex(uint32_t *word, int operation, uint32_t value, const struct timespec *time)
{
	int command = operation & FUTEX_CMD_MASK;
	int64_t deadline = moment_on(operation & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC,
				     command == FUTEX_WAIT_BITSET ? time : NULL);

	if (command == FUTEX_WAKE || command == FUTEX_WAKE_BITSET)
		return unpark(word, earlier(value, INT_MAX));
	if (command == FUTEX_WAIT && time)
		deadline = time_now() + earlier(nanoseconds(time), NEVER / 2);
	if (*word != value)
		return errno = EAGAIN, -1;
	return park(word, deadline) ? 0 : (errno = ETIMEDOUT, -1);
}

static bool is_plain_futex(long operation)
{
	int command = operation & FUTEX_CMD_MASK;

	return command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET ||
	       command == FUTEX_WAKE || command == FUTEX_WAKE_BITSET;
}

PUBLIC long syscall(long number, ...)
{
	va_list list;
	long word[6];

	va_start(list, number);
	for (int each = 0; each < 6; each++)
		word[each] = va_arg(list, long);
	va_end(list);
	if (on_clock() && number == SYS_futex && is_plain_futex(word[1]))
		return futex((uint32_t *)word[0], word[1], word[2], (struct timespec *)word[3]);
	if (on_clock() && number == SYS_clock_gettime)
		return clock_gettime(word[0], (struct timespec *)word[1]);
	if (on_clock() && number == SYS_close_range)
		return close_range(word[0], word[1], word[2]);
	if (on_clock() && number == SYS_pidfd_send_signal)
		return signal_by_pidfd(word[0], word[1], (siginfo_t *)word[2], word[3]);
	return REAL(syscall)(number, word[0], word[1], word[2], word[3], word[4], word[5]);
}
