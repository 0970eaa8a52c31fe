// The process that owns the time. It grants one turn at a time, always to the thread that is due first.
//
// Why it never jumps past something in flight: nothing runs but the thread that has the turn. What that
// thread sends is in the receiver's socket when the call returns, or else in this core's backlog, which is
// waited for. Only then are the descriptors of all waiting threads looked at, and the next turn chosen.
#include "messages.h"

#include <dirent.h>
#include <sched.h>
#include <stdio.h>

// Shared with the lab: `_Figures` in clock.py.
struct figures {
	int64_t may_skip;  // the lab's to set; otherwise time passes no faster than real time
	int64_t turns, deferrals;
	int64_t strays, first_stray_at, first_stray_pid;
	int64_t tcp_paced, tcp_lag, tcp_resent;
	int64_t escape, escaped_pid;
};

struct process {
	struct process *next;
	int pid, parent, pidfd, threads;
	int64_t cpu;
};

struct thread {
	int id, channel, mirror, flags, spawner;
	int place;  // in the queue, or -1
	bool waits, woken, stopped;
	struct process *process;  // unknown until its HELLO
	int64_t time, due, order, cpu_clock;
};

enum { TURNS_REMEMBERED = 1 << 18, EVENTS_A_READ = 256 };
enum { LOOK_EVERY_MS = 100, LOOKS_AT_A_SLEEPER = 30, LONGEST_DEATH_MS = 10000 };
#define LONGEST_TURN (120 * SECOND)  // of CPU
#define PACE_SLACK (500 * MICROSECOND)

static volatile struct figures *figures;
static volatile int64_t *published;
static struct thread **threads, **queue;
static struct process *processes;
static int thread_slots, queued, everything, backlog_file, core;
static int tcp_senders, outsider_waiters;
static int64_t now, wall_offset, orders, last_death;
static int64_t lead;  // of the virtual clock over the real one, while it keeps pace
static struct { int64_t real_wall, time; } turn_ends[TURNS_REMEMBERED];
static int64_t turns_ended;

static void die(const char *what)
{
	perror(what);
	_exit(1);
}

static void *allocated(void *memory)
{
	if (!memory)
		die("the virtual clock");
	return memory;
}

// The queue: a binary heap, by the time due and then in order of arrival.

static bool goes_before(const struct thread *one, const struct thread *other)
{
	return one->due != other->due ? one->due < other->due : one->order < other->order;
}

static void settle_in_queue(struct thread *thread, int place)
{
	for (int next; ; place = next) {
		next = (place - 1) / 2;
		if (!place || !goes_before(thread, queue[next])) {
			next = 2 * place + 1;
			next += next + 1 < queued && goes_before(queue[next + 1], queue[next]);
			if (next >= queued || !goes_before(queue[next], thread))
				break;
		}
		(queue[place] = queue[next])->place = place;
	}
	(queue[place] = thread)->place = place;
}

static void enqueue(struct thread *thread, int64_t due)
{
	thread->due = due;
	thread->order = orders++;
	settle_in_queue(thread, thread->place < 0 ? queued++ : thread->place);
}

static void dequeue(struct thread *thread)
{
	if (thread->place >= 0 && queue[--queued] != thread)
		settle_in_queue(queue[queued], thread->place);
	thread->place = -1;
}

// Whether a thread of the process is in one of these states, as proc_pid_stat(5) names them.
static bool has_state(int pid, const char *states)
{
	char path[64], text[512];
	bool found = false;

	snprintf(path, sizeof path, "/proc/%d/task", pid);
	DIR *tasks = opendir(path);
	for (struct dirent *task; tasks && !found && (task = readdir(tasks));) {
		snprintf(path, sizeof path, "/proc/%d/task/%d/stat", pid, atoi(task->d_name));
		int file = open(path, O_RDONLY);
		if (file < 0)
			continue;
		text[later(read(file, text, sizeof text - 1), 0)] = 0;
		close(file);
		char *name_end = strrchr(text, ')');
		found = name_end && strchr(states, name_end[2]);
	}
	if (tasks)
		closedir(tasks);
	return found;
}

static void wake(struct thread *thread, int64_t time)
{
	if (!thread->waits || (thread->stopped = thread->stopped && has_state(thread->process->pid, "T")))
		return;
	thread->woken = true;
	if (thread->flags & IS_WITNESS) {
		thread->time = time;
		enqueue(thread, 0);
	} else if (later(time, thread->time) < thread->due) {
		enqueue(thread, later(time, thread->time));
	}
}

// Threads and processes.

static struct thread *thread_with(int64_t id)
{
	return id >= 0 && id < thread_slots ? threads[id] : NULL;
}

static struct process *process_with(int64_t pid)
{
	struct process *process = processes;

	while (process && process->pid != pid)
		process = process->next;
	return process;
}

static void set_flags(struct thread *thread, int flags)
{
	tcp_senders += !!(flags & TCP_IN_FLIGHT) - !!(thread->flags & TCP_IN_FLIGHT);
	outsider_waiters += !!(flags & AWAITS_OUTSIDER) - !!(thread->flags & AWAITS_OUTSIDER);
	figures->tcp_resent |= !!(flags & TCP_RESENDING);
	thread->flags = flags;
}

static void watch(int fd, uint32_t events, int id, bool is_channel)
{
	struct epoll_event event = {events, {.u64 = (uint64_t)id << 1 | is_channel}};

	if (epoll_ctl(everything, EPOLL_CTL_ADD, fd, &event))
		die("the virtual clock cannot watch a thread");
}

static void unwatch(int fd)
{
	if (fd >= 0) {
		epoll_ctl(everything, EPOLL_CTL_DEL, fd, NULL);
		close(fd);
	}
}

static void ask_for_credentials(int channel, int wanted)
{
	setsockopt(channel, SOL_SOCKET, SO_PASSCRED, &wanted, sizeof wanted);
}

static void add_thread(int channel, int spawner, int64_t time)
{
	struct thread *thread = allocated(malloc(sizeof *thread));
	struct timeval patience = {0, LOOK_EVERY_MS * 1000};
	int id = channel;  // small, and its own for as long as it lives

	if (id >= thread_slots) {
		threads = allocated(realloc(threads, 2 * (id + 1) * sizeof *threads));
		queue = allocated(realloc(queue, 2 * (id + 1) * sizeof *queue));
		while (thread_slots < 2 * (id + 1))
			threads[thread_slots++] = NULL;
	}
	*thread = (struct thread){id, channel, .mirror = -1, .spawner = spawner, .place = -1, .time = time};
	threads[id] = thread;
	setsockopt(channel, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
	ask_for_credentials(channel, true);
	watch(channel, EPOLLRDHUP, id, true);
	enqueue(thread, time);
}

static void greet(struct thread *thread, int mirror, int pid)
{
	unwatch(thread->mirror);  // that of the program before an exec
	watch(thread->mirror = mirror, EPOLLIN | EPOLLET, thread->id, false);
	if (thread->process)
		return;
	ask_for_credentials(thread->channel, false);
	if (!(thread->process = process_with(pid))) {
		struct process *process = allocated(malloc(sizeof *process));

		*process = (struct process){processes, pid, thread->spawner};
		process->pidfd = syscall(SYS_pidfd_open, pid, 0);
		thread->process = processes = process;
	}
	thread->process->threads++;
}

static void remove_thread(struct thread *thread)
{
	struct process *process = thread->process, **link = &processes;

	dequeue(thread);
	set_flags(thread, 0);
	unwatch(thread->channel);
	unwatch(thread->mirror);
	threads[thread->id] = NULL;
	free(thread);
	if (process && !--process->threads) {
		while (*link != process)
			link = &(*link)->next;
		*link = process->next;
		close(process->pidfd);
		free(process);
	}
}

static void report_escape(const struct thread *thread, int64_t how)
{
	if (!figures->escape) {
		figures->escaped_pid = thread->process ? thread->process->pid : 0;
		figures->escape = how;
	}
}

// Its channel has closed. The other descriptors of its process close a little later, and may wake others.
static void bury(struct thread *thread)
{
	struct process *process = thread->process;

	last_death = now;
	if (!process) {
		remove_thread(thread);
		return;
	}
	int pid = process->pid, parent = process->parent;
	struct pollfd ended = {process->pidfd, POLLIN};

	if (ended.fd >= 0 && !poll(&ended, 1, LONGEST_DEATH_MS))
		report_escape(thread, CLOSED_CHANNEL);
	for (int id = 0; id < thread_slots; id++) {
		struct process *other = threads[id] ? threads[id]->process : NULL;

		if (other && other->pid == pid)
			remove_thread(threads[id]);
		else if (other && (other->pid == parent || other->parent == pid))  // the kernel signals them
			wake(threads[id], now);
	}
}

static void wake_process(int64_t pid, int64_t time)
{
	for (int id = 0; id < thread_slots; id++) {
		struct process *process = threads[id] ? threads[id]->process : NULL;

		if (process && (pid == 0 || pid == -1 || (pid > 0 ? process->pid : -getpgid(process->pid)) == pid))
			wake(threads[id], time);
	}
}

// What a turn has set off.

static bool keeps_pace(void)
{
	return !figures->may_skip || tcp_senders || outsider_waiters;
}

// No turn explains why this thread is ready, so the cause may lie before a jump.
static void count_stray(const struct thread *thread)
{
	if (keeps_pace() || thread->flags & HEARS_KERNEL || now - last_death < MILLISECOND)
		return;
	if (!figures->strays++) {
		figures->first_stray_at = now;
		figures->first_stray_pid = thread->process ? thread->process->pid : 0;
	}
}

// Whether the kernel has put off packets on this core. Each line is a core's, in columns of 8 hex digits.
static bool has_backlog(void)
{
	enum { COLUMN = 9, BACKLOG = 11 * COLUMN, CORE = 12 * COLUMN, LONGEST_LINE = 20 * COLUMN };
	static char text[LONGEST_LINE * CPU_SETSIZE + 1];
	ssize_t size = pread(backlog_file, text, LONGEST_LINE * (core + 1), 0);

	text[later(size, 0)] = 0;
	for (char *line = text, *end; (end = strchr(line, '\n')); line = end + 1)
		if (end - line > CORE && strtol(line + CORE, NULL, 16) == core)
			return strtol(line + BACKLOG, NULL, 16) > 0;
	die("the virtual clock cannot read /proc/net/softnet_stat");
	return true;
}

static void await_backlog(void)
{
	if (!has_backlog())
		return;
	figures->deferrals++;
	do
		usleep(50);
	while (has_backlog());
}

// Wake whoever has become ready, as of `time`. Unless that is `explained`, only `actor` may have.
static void collect(int64_t time, bool explained, const struct process *actor)
{
	struct epoll_event events[EVENTS_A_READ];

	for (bool more = true; more;) {
		int count = epoll_wait(everything, events, EVENTS_A_READ, 0);

		more = count == EVENTS_A_READ;
		for (int each = 0; each < count; each++) {
			struct thread *thread = thread_with(events[each].data.u64 >> 1);

			if (thread && events[each].data.u64 & 1) {
				bury(thread);
				more = true;
			} else if (thread) {
				if (!explained && thread->waits && thread->process != actor)
					count_stray(thread);
				wake(thread, time);
			}
		}
	}
	turn_ends[turns_ended % TURNS_REMEMBERED].real_wall = real_time(CLOCK_REALTIME);
	turn_ends[turns_ended++ % TURNS_REMEMBERED].time = time;
}

// The time of the turn in which the kernel stamped a packet.
static int64_t arrival_time(int64_t real_wall)
{
	int64_t first = later(turns_ended - TURNS_REMEMBERED, 0), last = turns_ended;

	while (first < last) {
		int64_t middle = (first + last) / 2;

		if (turn_ends[middle % TURNS_REMEMBERED].real_wall < real_wall)
			first = middle + 1;
		else
			last = middle;
	}
	return first < turns_ended ? turn_ends[first % TURNS_REMEMBERED].time : now;
}

// A turn.

struct vigil {
	int looks, asleep;
	int64_t first_cpu;
};

// A daemon that waits for a core is runnable, so no load on the machine makes it look like this.
static enum escape look_at(const struct thread *thread, struct vigil *vigil)
{
	clockid_t cpu_clock;

	if (!thread->process || clock_getcpuclockid(thread->process->pid, &cpu_clock))
		return 0;
	if (!vigil->looks++)
		vigil->first_cpu = real_time(cpu_clock);
	if (!thread->process->parent)  // the lab, which may wait for things outside it
		return 0;
	if ((vigil->asleep += !has_state(thread->process->pid, "RD")) >= LOOKS_AT_A_SLEEPER)
		return BLOCKED;
	return real_time(cpu_clock) - vigil->first_cpu > LONGEST_TURN ? SPINNING : 0;
}

static ssize_t receive(const struct thread *thread, struct request *request, int *fd, int *pid)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int)) + CMSG_SPACE(sizeof(struct ucred))];
	struct iovec body = {request, sizeof *request};
	struct msghdr message = {NULL, 0, &body, 1, control, sizeof control};
	ssize_t size = recvmsg(thread->channel, &message, 0);

	if (size > 0 && message.msg_flags & MSG_CTRUNC) {
		errno = EMFILE;
		die("the virtual clock cannot take another thread");
	}
	for (struct cmsghdr *part = CMSG_FIRSTHDR(&message); size > 0 && part; part = CMSG_NXTHDR(&message, part))
		memcpy(part->cmsg_type == SCM_RIGHTS ? fd : pid, CMSG_DATA(part), sizeof(int));
	return size;
}

static void answer(const struct thread *thread, int64_t number)
{
	struct answer answer = {thread->time, queued ? queue[0]->due : NEVER, wall_offset, thread->cpu_clock, number};

	send(thread->channel, &answer, sizeof answer, MSG_NOSIGNAL | MSG_DONTWAIT);
}

static void end_turn(struct thread *thread, const struct request *request)
{
	thread->waits = request->verb != YIELD;
	thread->woken = false;
	enqueue(thread, later(request->number, thread->time));
	if (request->acted_at)
		await_backlog();
	collect(request->acted_at ? request->acted_at : thread->time,
		request->acted_at || request->flags & HAS_READ, thread->process);
}

// Whether the turn goes on.
static bool obey(struct thread *thread, const struct request *request, int fd, int pid)
{
	struct process *process;

	thread->time = later(thread->time, request->time);
	set_flags(thread, request->flags);
	if (thread->process)
		thread->process->cpu += request->cpu;
	if (request->verb != HELLO)
		thread->cpu_clock = request->cpu_clock;
	switch ((enum verb)request->verb) {
	case STOP:
		while (thread->process && has_state(thread->process->pid, "RD"))
			usleep(50);
		thread->stopped = thread->process;
		end_turn(thread, request);
		return false;
	case YIELD:
	case WAIT:
		end_turn(thread, request);
		return false;
	case LEAVE:
		remove_thread(thread);
		await_backlog();
		collect(request->time, true, NULL);
		return false;
	case HELLO:
		greet(thread, fd, pid);
		answer(thread, thread->id);
		break;
	case ARRIVAL_TIME:
		answer(thread, arrival_time(request->number));
		break;
	case CPU_TIME:
		answer(thread, (process = process_with(request->number)) ? process->cpu : -1);
		break;
	case THREAD_COUNT:
		answer(thread, (process = process_with(request->number)) ? process->threads : 0);
		break;
	case SPAWN:
		add_thread(fd, thread->process ? thread->process->pid : 0, thread->time);
		break;
	case WAKE:
		if (thread_with(request->number))
			wake(thread_with(request->number), thread->time);
		break;
	case SIGNAL:
		wake_process(request->number, thread->time);
		break;
	case MISSED:
		count_stray(thread);
		break;
	case ESCAPED:
		report_escape(thread, request->number);
		break;
	}
	return true;
}

static void grant_turn(struct thread *thread)
{
	struct vigil vigil = {0};

	dequeue(thread);
	thread->time = later(thread->time, thread->due);
	thread->waits = false;
	figures->turns++;
	if (published)
		*published = now;
	answer(thread, thread->woken);
	for (;;) {
		struct request request;
		int fd = -1, pid = 0;
		ssize_t size = receive(thread, &request, &fd, &pid);

		if (size == sizeof request) {
			if (!obey(thread, &request, fd, pid))
				return;
		} else if (size >= 0 || (errno != EAGAIN && errno != EINTR)) {
			bury(thread);
			await_backlog();
			collect(now, true, NULL);
			return;
		} else {
			enum escape how = look_at(thread, &vigil);

			if (how) {  // the others go on without it, so that the lab can refuse it
				report_escape(thread, how);
				return;
			}
		}
	}
}

// Whether real time has reached `due`. If not, it sleeps until then or until the kernel wakes someone.
static bool has_come(int64_t due)
{
	int64_t allowed = real_time(CLOCK_MONOTONIC) + lead;

	if (allowed - 4 * PACE_SLACK > due && due > now) {  // what is lost is not made up for by hurrying
		int64_t lag = allowed - due - 4 * PACE_SLACK;

		lead -= lag;
		figures->tcp_lag += tcp_senders ? lag : 0;
	}
	if (due - PACE_SLACK <= allowed)
		return true;
	struct pollfd anything = {everything, POLLIN};
	struct timespec pause = timespec_of(earlier(due - allowed, SECOND));

	if (ppoll(&anything, 1, &pause, NULL) > 0)
		collect(later(now, earlier(real_time(CLOCK_MONOTONIC) + lead, due)), true, NULL);
	return false;
}

// Runs until no thread is left. `channel` is the lab's own.
// If `time_for_ebpf` is given, the time is kept there.
PUBLIC void virtual_clock_schedule(int channel, struct figures *shared, int64_t *time_for_ebpf)
{
	bool kept_pace = false;

	figures = shared;
	published = time_for_ebpf;
	core = sched_getcpu();
	everything = epoll_create1(0);
	backlog_file = open("/proc/self/net/softnet_stat", O_RDONLY);
	now = real_time(CLOCK_MONOTONIC);
	wall_offset = real_time(CLOCK_REALTIME) - now;
	add_thread(channel, 0, now);
	while (queued) {
		int64_t due = queue[0]->due;
		bool paced = keeps_pace() || due == NEVER;

		if (paced && !kept_pace)
			lead = now - real_time(CLOCK_MONOTONIC);
		kept_pace = paced;
		if (paced && !has_come(due))
			continue;
		figures->tcp_paced += tcp_senders ? later(due - now, 0) : 0;
		now = later(now, due);
		grant_turn(queue[0]);
	}
}
