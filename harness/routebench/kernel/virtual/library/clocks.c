// Reading the time, and timers. A timerfd becomes an eventfd, which is written when a thread finds it due.
#include "turns.h"

#include <sys/eventfd.h>
#include <sys/time.h>
#include <sys/timerfd.h>

static struct timer {
	struct timer *next;
	int fd;
	clockid_t clock;
	int64_t due, period;
} *timers;

static bool is_wall(clockid_t clock)
{
	return clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_TAI;
}

static bool is_monotonic(clockid_t clock)
{
	return clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE || clock == CLOCK_MONOTONIC_RAW ||
	       clock == CLOCK_BOOTTIME;
}

int64_t moment_on(clockid_t clock, const struct timespec *time)
{
	int64_t moment = time ? nanoseconds(time) : NEVER;

	return moment != NEVER && is_wall(clock) ? moment - wall_offset : moment;
}

PUBLIC int clock_gettime(clockid_t clock, struct timespec *time)
{
	if (!self || !(is_wall(clock) || is_monotonic(clock)))
		return REAL(clock_gettime)(clock, time);
	// Or a tool that waits for a time which its floating point cannot quite reach would wait for ever.
	self->time += self->flags & IS_TOOL && !self->in_library;
	*time = timespec_of(time_now() + (is_wall(clock) ? wall_offset : 0));
	return 0;
}

PUBLIC int gettimeofday(struct timeval *restrict time, void *restrict zone)
{
	struct timespec exact;

	if (!self)
		return REAL(gettimeofday)(time, zone);
	clock_gettime(CLOCK_REALTIME, &exact);
	*time = (struct timeval){exact.tv_sec, exact.tv_nsec / MICROSECOND};
	return 0;
}

PUBLIC time_t time(time_t *copy)
{
	struct timespec exact;

	clock_gettime(CLOCK_REALTIME, &exact);
	return copy ? *copy = exact.tv_sec : exact.tv_sec;
}

int64_t next_timer(void)
{
	int64_t next = NEVER;

	for (struct timer *timer = timers; timer; timer = timer->next)
		next = earlier(next, timer->due);
	return next;
}

// Returns whether any was due.
bool fire_timers(void)
{
	bool fired = false;

	for (struct timer *timer = timers; timer; timer = timer->next) {
		if (timer->due <= self->time) {
			int64_t expiries = timer->period ? 1 + (self->time - timer->due) / timer->period : 1;

			timer->due = timer->period ? timer->due + expiries * timer->period : NEVER;
			eventfd_write(timer->fd, expiries);
			fired = true;
		}
	}
	return fired;
}

// Those whose descriptors are in this range.
void forget_timers(unsigned first, unsigned last)
{
	for (struct timer **link = &timers, *timer; (timer = *link);) {
		if ((unsigned)timer->fd < first || (unsigned)timer->fd > last) {
			link = &timer->next;
		} else {
			*link = timer->next;
			free(timer);
		}
	}
}

static struct timer *timer_with(int fd)
{
	struct timer *timer = on_clock() ? timers : NULL;

	while (timer && timer->fd != fd)
		timer = timer->next;
	return timer;
}

PUBLIC int timerfd_create(clockid_t clock, int flags)
{
	if (!on_clock())
		return REAL(timerfd_create)(clock, flags);
	struct timer *timer = malloc(sizeof *timer);
	int fd = timer ? eventfd(0, flags) : -1;  // the two share their flags' values

	if (fd < 0) {
		free(timer);
		return -1;
	}
	*timer = (struct timer){timers, fd, clock, NEVER};
	timers = timer;
	return fd;
}

PUBLIC int timerfd_gettime(int fd, struct itimerspec *setting)
{
	struct timer *timer = timer_with(fd);

	if (!timer)
		return REAL(timerfd_gettime)(fd, setting);
	setting->it_interval = timespec_of(timer->period);
	setting->it_value = timespec_of(timer->due == NEVER ? 0 : later(timer->due - time_now(), 1));
	return 0;
}

PUBLIC int timerfd_settime(int fd, int flags, const struct itimerspec *setting, struct itimerspec *before)
{
	struct timer *timer = timer_with(fd);
	struct pollfd fired = {fd, POLLIN};
	eventfd_t expiries;

	if (!timer)
		return REAL(timerfd_settime)(fd, flags, setting, before);
	if (before)
		timerfd_gettime(fd, before);
	IN_LIBRARY;
	int64_t value = nanoseconds(&setting->it_value);

	if (REAL(poll)(&fired, 1, 0) > 0)
		eventfd_read(fd, &expiries);
	timer->period = nanoseconds(&setting->it_interval);
	timer->due = !value ? NEVER
		     : flags & TFD_TIMER_ABSTIME ? moment_on(timer->clock, &setting->it_value) : after(value);
	if (threads->next)  // another thread may be waiting for it
		tell(SIGNAL, getpid());
	return 0;
}

// Timers that send signals run on the kernel's clock.

static void refuse_timer(void)
{
	if (on_clock()) {
		IN_LIBRARY;
		tell(ESCAPED, KERNEL_TIMER);
	}
}

PUBLIC unsigned alarm(unsigned seconds)
{
	if (seconds)
		refuse_timer();
	return REAL(alarm)(seconds);
}

PUBLIC int setitimer(__itimer_which_t which, const struct itimerval *restrict setting,
		     struct itimerval *restrict before)
{
	if (which == ITIMER_REAL && timerisset(&setting->it_value))
		refuse_timer();
	return REAL(setitimer)(which, setting, before);
}

PUBLIC int timer_settime(timer_t timer, int flags, const struct itimerspec *restrict setting,
			 struct itimerspec *restrict before)
{
	if (nanoseconds(&setting->it_value))
		refuse_timer();
	return REAL(timer_settime)(timer, flags, setting, before);
}
