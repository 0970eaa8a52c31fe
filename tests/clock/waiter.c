// A daemon for the tests of the virtual clock. Its argument says how it waits; it prints how long that took.
#define _GNU_SOURCE
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { SPAN = 600 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t semaphore;
static int ends[2];

static double seconds(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static void *hold_mutex(void *unused)
{
	pthread_mutex_lock(&mutex);
	sem_post(&semaphore);
	sleep(SPAN);
	pthread_mutex_unlock(&mutex);
	return NULL;
}

static void by_mutex(void)
{
	pthread_t thread;

	sem_init(&semaphore, 0, 0);
	pthread_create(&thread, NULL, hold_mutex, NULL);
	sem_wait(&semaphore);
	pthread_mutex_lock(&mutex);
	pthread_mutex_unlock(&mutex);
	pthread_join(thread, NULL);
}

static void by_condition(void)
{
	pthread_mutex_lock(&mutex);
	pthread_cond_timedwait(&condition, &mutex, &(struct timespec){time(NULL) + SPAN + 1});
	pthread_mutex_unlock(&mutex);
}

static void by_timerfd(void)
{
	int timer = timerfd_create(CLOCK_MONOTONIC, 0), epoll = epoll_create1(0);
	struct epoll_event event = {EPOLLIN};
	long long expiries;

	timerfd_settime(timer, 0, &(struct itimerspec){{SPAN / 2}, {SPAN / 2}}, NULL);
	epoll_ctl(epoll, EPOLL_CTL_ADD, timer, &event);
	epoll_wait(epoll, &event, 1, -1);
	for (int each = 0; each < 2; each++)
		if (read(timer, &expiries, sizeof expiries) < 0)
			abort();
}

static void by_select(void)
{
	select(0, NULL, NULL, NULL, &(struct timeval){SPAN});
}

static void by_pipe(void)
{
	char byte;

	if (pipe(ends))
		abort();
	if (!fork())
		execlp("sleep", "sleep", "600", NULL);
	close(ends[1]);
	if (read(ends[0], &byte, 1) || wait(NULL) < 0)
		abort();
}

static void by_child(void)
{
	if (!fork())
		execlp("sleep", "sleep", "600", NULL);
	wait(NULL);
}

static void ignore(int number) {}

static void by_signal(void)
{
	signal(SIGUSR1, ignore);
	if (!fork()) {
		sleep(SPAN);
		_exit(kill(getppid(), SIGUSR1));
	}
	pause();
}

static void *compute(void *unused)
{
	for (double until = seconds(CLOCK_THREAD_CPUTIME_ID) + 0.1; seconds(CLOCK_THREAD_CPUTIME_ID) < until;)
		;
	return NULL;
}

static void by_computing(void)
{
	pthread_t threads[4];

	for (int each = 0; each < 4; each++)
		pthread_create(&threads[each], NULL, compute, NULL);
	for (int each = 0; each < 4; each++)
		pthread_join(threads[each], NULL);
}

static bool is_handed_over;

static void *hand_over_late(void *unused)
{
	if (write(ends[1], "", 1) < 0)
		abort();
	compute(NULL);
	pthread_mutex_lock(&mutex);
	is_handed_over = true;
	pthread_mutex_unlock(&mutex);
	pause();
	return NULL;
}

// Ends when it sees what another thread has computed for 0.1 s, after that thread has woken it.
static void by_handover(void)
{
	pthread_t thread;
	char byte;

	if (pipe(ends) || pthread_create(&thread, NULL, hand_over_late, NULL) || read(ends[0], &byte, 1) < 0)
		abort();
	for (bool seen = false; !seen; usleep(1000)) {
		pthread_mutex_lock(&mutex);
		seen = is_handed_over;
		pthread_mutex_unlock(&mutex);
	}
}

// Ends when a child has computed for 0.1 s, and has said so just before its end.
static void by_farewell(void)
{
	char byte;

	if (pipe(ends))
		abort();
	if (!fork()) {
		usleep(10000);  // until the parent waits
		compute(NULL);
		_exit(write(ends[1], "", 1) < 0);
	}
	if (read(ends[0], &byte, 1) < 0)
		abort();
}

// Joins a thread that has run to its end, 0.1 s ahead, in one turn.
static void by_joining(void)
{
	pthread_t thread;

	pthread_create(&thread, NULL, compute, NULL);
	usleep(1000);
	pthread_join(thread, NULL);
}

// Spends nearly all of 0.1 s in the kernel, looking at descriptors that are ready.
static void by_looking(void)
{
	struct pollfd fds[500];

	if (pipe(ends))
		abort();
	for (int each = 0; each < 500; each++)
		fds[each] = (struct pollfd){ends[1], POLLOUT};
	for (double until = seconds(CLOCK_THREAD_CPUTIME_ID) + 0.1; seconds(CLOCK_THREAD_CPUTIME_ID) < until;)
		poll(fds, 500, -1);
}

static void by_alarm(void)
{
	alarm(SPAN);
}

#define WAY(name) {#name, by_##name}

int main(int count, char **arguments)
{
	static const struct { const char *name; void (*wait)(void); } ways[] = {
		WAY(mutex), WAY(condition), WAY(timerfd), WAY(select), WAY(pipe), WAY(child), WAY(signal),
		WAY(computing), WAY(handover), WAY(farewell), WAY(joining), WAY(looking), WAY(alarm),
	};

	setlinebuf(stdout);
	puts("ready");
	for (int argument = 1; argument < count; argument++)
		for (unsigned way = 0; way < sizeof ways / sizeof *ways; way++)
			if (!strcmp(arguments[argument], ways[way].name)) {
				double began = seconds(CLOCK_MONOTONIC);

				ways[way].wait();
				printf("%s %f\n", ways[way].name, seconds(CLOCK_MONOTONIC) - began);
			}
	for (;;)
		pause();
}
