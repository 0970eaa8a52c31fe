// poll, select, epoll and sleep. A thread never sleeps in them: it looks, and if nothing is ready it copies
// its descriptors into an epoll that the scheduler watches, and ends its turn.
#include "turns.h"

#include <sys/select.h>

// TCP's acknowledgements wake nobody, so the sender looks for them, less often as time passes.
#define FIRST_TCP_LOOK (200 * MICROSECOND)
#define LAST_TCP_LOOK (20 * MILLISECOND)

// A thread spins if it polls this often in a row with no timeout, finds nothing, and does next to nothing
// in between. FRR does so through the last millisecond before each of its timers.
enum { POLLS_OF_A_SPIN = 4 };
#define LONGEST_ROUND_OF_A_SPIN (15 * MICROSECOND)
#define SHORTEST_STEP (50 * MICROSECOND)
#define LONGEST_STEP (500 * MICROSECOND)

static const struct timespec at_once;

int64_t after(int64_t duration)
{
	return duration < 0 || duration >= NEVER - self->time ? NEVER : self->time + duration;
}

// A descriptor may be listed twice.
static uint32_t events_of(int fd, const struct pollfd *fds, nfds_t count)
{
	uint32_t events = 0;

	for (nfds_t each = 0; each < count; each++)
		events |= fds[each].fd == fd ? (unsigned short)fds[each].events | EPOLLERR : 0;
	return events;
}

// After any close all are registered anew, since a number may now stand for something else.
static void mirror(const struct pollfd *fds, nfds_t count)
{
	for (nfds_t each = 0; each < self->mirrored_count; each++)
		if (!events_of(self->mirrored[each].fd, fds, count))
			epoll_ctl(self->mirror, EPOLL_CTL_DEL, self->mirrored[each].fd, NULL);
	for (nfds_t each = 0; each < count; each++) {
		int fd = fds[each].fd;
		struct epoll_event event = {events_of(fd, fds, count)};
		uint32_t before = events_of(fd, self->mirrored, self->mirrored_count);

		if (fd < 0 || (event.events == before && self->closings == closings))
			continue;
		if (epoll_ctl(self->mirror, before ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event))
			epoll_ctl(self->mirror, before ? EPOLL_CTL_ADD : EPOLL_CTL_MOD, fd, &event);
	}
	if (count > self->mirrored_count)
		self->mirrored = resized(self->mirrored, count * sizeof *fds);
	for (self->mirrored_count = 0; self->mirrored_count < count; self->mirrored_count++)
		self->mirrored[self->mirrored_count] = fds[self->mirrored_count];
	self->closings = closings;
}

// Returns whether it slept undisturbed, so that none of the descriptors should be ready.
static bool sleep_on(struct pollfd *fds, nfds_t count, int64_t deadline, int64_t began)
{
	int tcp = tcp_state();

	if (tcp)
		deadline = earlier(deadline, after(earlier(FIRST_TCP_LOOK + self->time - began, LAST_TCP_LOOK)));
	mirror(fds, count);
	self->flags |= tcp;
	bool woken = end_turn(WAIT, deadline);
	self->flags &= ~tcp;
	return !woken && !tcp;
}

// Signals are taken only while it looks, which is in its turn.
static int look_and_sleep(struct pollfd *fds, nfds_t count, int64_t deadline, const sigset_t *mask)
{
	sigset_t all, before;
	int64_t began = self->time;
	bool undisturbed = false;
	int ready;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	// The kernel looks on entry and after each sleep. A look after a mere change of turn is the library's.
	for (bool caught_up = false, looks_anyway = true; ;) {
		begin_charging();
		ready = REAL(ppoll)(fds, count, &at_once, mask ? mask : &before);
		if (looks_anyway)
			charge();
		if (ready < 0)
			break;
		if (ready && undisturbed)
			tell(MISSED, 0);
		undisturbed = false;
		if (fire_timers())
			continue;
		if ((looks_anyway = !ready && deadline > self->time))
			undisturbed = sleep_on(fds, count, earlier(deadline, next_timer()), began);
		else if (caught_up || !catch_up())
			break;
		caught_up = true;
	}
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return ready;
}

// As ppoll, with a deadline. A spin is charged as computing, but passes in steps instead of being run. A step
// is the slack that Linux allows itself in the sleep that came before: a thousandth of it, and 50 us at least.
int wait_for(struct pollfd *fds, nfds_t count, int64_t deadline, const sigset_t *mask)
{
	int64_t began = self->time;
	bool only_looks = deadline <= began;

	if (self->acted_at > self->polled_at)
		self->slept = self->empty_polls = 0;
	if (!only_looks || self->flags & IS_TOOL || began - self->polled_at > LONGEST_ROUND_OF_A_SPIN)
		self->empty_polls = 0;
	if (self->empty_polls == POLLS_OF_A_SPIN)
		deadline = after(later(SHORTEST_STEP, earlier(self->slept / 1000, LONGEST_STEP)));
	int64_t charged = self->charged;
	int ready = look_and_sleep(fds, count, deadline, mask);

	self->unreported_cpu += only_looks ? self->time - began - (self->charged - charged) : 0;
	self->empty_polls = ready || !only_looks ? 0 : earlier(self->empty_polls + 1, POLLS_OF_A_SPIN);
	self->slept = ready ? 0 : only_looks ? self->slept : self->time - began;
	self->polled_at = self->time;
	return ready;
}

// Until the deadline, or until anything wakes it.
void wait_once(int64_t deadline)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	sleep_on(NULL, 0, deadline, self->time - LAST_TCP_LOOK);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

PUBLIC int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout, const sigset_t *mask)
{
	if (!on_clock())
		return REAL(ppoll)(fds, count, timeout, mask);
	IN_LIBRARY;
	return wait_for(fds, count, timeout ? after(nanoseconds(timeout)) : NEVER, mask);
}

PUBLIC int poll(struct pollfd *fds, nfds_t count, int timeout)
{
	if (!on_clock())
		return REAL(poll)(fds, count, timeout);
	IN_LIBRARY;
	return wait_for(fds, count, after(timeout * MILLISECOND), NULL);
}

PUBLIC int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room)
{
	return poll(fds, count, timeout);
}

PUBLIC int __ppoll_chk(struct pollfd *fds, nfds_t count, const struct timespec *timeout, const sigset_t *mask,
		       size_t room)
{
	return ppoll(fds, count, timeout, mask);
}

static int wait_for_events(int epoll, struct epoll_event *events, int most, int64_t timeout,
			   const sigset_t *mask)
{
	IN_LIBRARY;
	struct pollfd whole = {epoll, POLLIN};
	int64_t deadline = after(timeout);
	int ready;

	while ((ready = wait_for(&whole, 1, deadline, mask)) > 0 &&
	       !(ready = REAL(epoll_wait)(epoll, events, most, 0)))
		;
	return ready;
}

PUBLIC int epoll_wait(int epoll, struct epoll_event *events, int most, int timeout)
{
	if (!on_clock())
		return REAL(epoll_wait)(epoll, events, most, timeout);
	return wait_for_events(epoll, events, most, timeout * MILLISECOND, NULL);
}

PUBLIC int epoll_pwait(int epoll, struct epoll_event *events, int most, int timeout, const sigset_t *mask)
{
	if (!on_clock())
		return REAL(epoll_pwait)(epoll, events, most, timeout, mask);
	return wait_for_events(epoll, events, most, timeout * MILLISECOND, mask);
}

static int wait_for_sets(int limit, fd_set *sets[3], int64_t deadline, const sigset_t *mask)
{
	static const short asked[] = {POLLIN, POLLOUT, POLLPRI};
	struct pollfd fds[limit + 1];
	nfds_t count = 0;

	for (int fd = 0; fd < limit; fd++) {
		fds[count] = (struct pollfd){fd};
		for (int set = 0; set < 3; set++)
			fds[count].events |= sets[set] && FD_ISSET(fd, sets[set]) ? asked[set] : 0;
		count += fds[count].events != 0;
	}
	if (wait_for(fds, count, deadline, mask) < 0)
		return -1;
	return REAL(pselect)(limit, sets[0], sets[1], sets[2], &at_once, NULL);
}

PUBLIC int pselect(int limit, fd_set *reads, fd_set *writes, fd_set *errors, const struct timespec *timeout,
		   const sigset_t *mask)
{
	if (!on_clock() || limit < 0)
		return REAL(pselect)(limit, reads, writes, errors, timeout, mask);
	IN_LIBRARY;
	int64_t deadline = timeout ? after(nanoseconds(timeout)) : NEVER;

	return wait_for_sets(limit, (fd_set *[]){reads, writes, errors}, deadline, mask);
}

PUBLIC int select(int limit, fd_set *reads, fd_set *writes, fd_set *errors, struct timeval *timeout)
{
	if (!on_clock() || limit < 0)
		return REAL(select)(limit, reads, writes, errors, timeout);
	IN_LIBRARY;
	int64_t deadline =
		timeout ? after(nanoseconds(&(struct timespec){timeout->tv_sec, timeout->tv_usec * 1000})) : NEVER;
	int ready = wait_for_sets(limit, (fd_set *[]){reads, writes, errors}, deadline, NULL);

	if (timeout) {
		int64_t left = later(deadline - self->time, 0);

		*timeout = (struct timeval){left / SECOND, left % SECOND / MICROSECOND};
	}
	return ready;
}

PUBLIC int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time, struct timespec *left)
{
	if (!on_clock())
		return REAL(clock_nanosleep)(clock, flags, time, left);
	IN_LIBRARY;
	int64_t deadline = flags & TIMER_ABSTIME ? moment_on(clock, time) : after(nanoseconds(time));

	if (!wait_for(NULL, 0, deadline, NULL))
		return 0;
	if (left && !(flags & TIMER_ABSTIME))
		*left = timespec_of(later(deadline - self->time, 0));
	return EINTR;
}

PUBLIC int nanosleep(const struct timespec *time, struct timespec *left)
{
	int error = clock_nanosleep(CLOCK_MONOTONIC, 0, time, left);

	return error ? (errno = error, -1) : 0;
}

PUBLIC int usleep(useconds_t microseconds)
{
	struct timespec time = timespec_of(microseconds * MICROSECOND);

	return nanosleep(&time, NULL);
}

PUBLIC unsigned sleep(unsigned seconds)
{
	struct timespec time = {seconds};

	return nanosleep(&time, &time) ? time.tv_sec : 0;
}

PUBLIC int pause(void)
{
	return on_clock() ? ppoll(NULL, 0, NULL, NULL) : REAL(pause)();
}

PUBLIC int sigsuspend(const sigset_t *mask)
{
	return on_clock() ? ppoll(NULL, 0, NULL, mask) : REAL(sigsuspend)(mask);
}
