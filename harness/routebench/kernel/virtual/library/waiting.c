// poll, select, epoll and sleep. A thread never sleeps in them: it looks, and if nothing is ready it copies
// its descriptors into an epoll that the scheduler watches, and ends its turn.
#include "turns.h"

#include <sys/select.h>

// TCP's acknowledgements wake nobody, so the sender looks for them, less often as time passes.
#define FIRST_TCP_LOOK (200 * MICROSECOND)
#define LAST_TCP_LOOK (20 * MILLISECOND)

static const struct timespec at_once;

int64_t after(int64_t duration)
{
	return duration < 0 || duration >= NEVER - self->time ? NEVER : self->time + duration;
}

// Each is registered anew every time, since a number may have been closed and reused unseen.
static void mirror(const struct pollfd *fds, nfds_t count)
{
	struct descriptors *mirrored = &self->mirrored;

	for (int each = 0; each < mirrored->count;) {
		nfds_t place = 0;

		while (place < count && fds[place].fd != mirrored->fds[each])
			place++;
		if (place < count) {
			each++;
			continue;
		}
		epoll_ctl(self->mirror, EPOLL_CTL_DEL, mirrored->fds[each], NULL);
		mirrored->fds[each] = mirrored->fds[--mirrored->count];
	}
	for (nfds_t each = 0; each < count; each++) {
		struct epoll_event event = {0};
		int fd = fds[each].fd;

		for (nfds_t other = 0; other < count; other++)  // it may be listed twice
			event.events |= fds[other].fd == fd ? (unsigned short)fds[other].events : 0;
		if (fd >= 0 && (!epoll_ctl(self->mirror, EPOLL_CTL_MOD, fd, &event) ||
				!epoll_ctl(self->mirror, EPOLL_CTL_ADD, fd, &event)))
			include(mirrored, fd);
	}
}

static bool sleep_on(struct pollfd *fds, nfds_t count, int64_t deadline, int64_t began)
{
	int tcp = tcp_state();

	if (tcp)
		deadline = earlier(deadline, after(earlier(FIRST_TCP_LOOK + self->time - began, LAST_TCP_LOOK)));
	mirror(fds, count);
	self->flags |= tcp;
	bool woken = end_turn(WAIT, deadline);
	if (!woken && count && REAL(ppoll)(fds, count, &at_once, NULL) > 0 && !tcp)
		tell(MISSED, 0);
	self->flags &= ~tcp;
	return woken;
}

// As ppoll, with a deadline. Signals are taken only while it looks, which is in its turn.
int wait_for(struct pollfd *fds, nfds_t count, int64_t deadline, const sigset_t *mask)
{
	sigset_t all, before;
	int64_t began = self->time;
	int ready;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	for (bool caught_up = false; ; caught_up = true) {
		int64_t next_timer = fire_timers();

		if ((ready = REAL(ppoll)(fds, count, &at_once, mask ? mask : &before)) < 0)
			break;
		if (!ready && deadline > self->time)
			sleep_on(fds, count, earlier(deadline, next_timer), began);
		else if (caught_up || !catch_up())
			break;
	}
	pthread_sigmask(SIG_SETMASK, &before, NULL);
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

static int wait_for_events(int epoll, struct epoll_event *events, int most, int64_t timeout, const sigset_t *mask)
{
	IN_LIBRARY;
	struct pollfd whole = {epoll, POLLIN};
	int64_t deadline = after(timeout);
	int ready;

	while ((ready = wait_for(&whole, 1, deadline, mask)) > 0 && !(ready = REAL(epoll_wait)(epoll, events, most, 0)))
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
	return wait_for_sets(limit, (fd_set *[]){reads, writes, errors}, timeout ? after(nanoseconds(timeout)) : NEVER, mask);
}

PUBLIC int select(int limit, fd_set *reads, fd_set *writes, fd_set *errors, struct timeval *timeout)
{
	if (!on_clock() || limit < 0)
		return REAL(select)(limit, reads, writes, errors, timeout);
	IN_LIBRARY;
	int64_t deadline = timeout ? after(nanoseconds(&(struct timespec){timeout->tv_sec, timeout->tv_usec * 1000})) : NEVER;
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
