// Sending, receiving and closing. A call that would block waits on the clock instead.
#include "turns.h"

#include <limits.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/uio.h>

int64_t closings;
static bool uses_tcp;

// The flags that say what this thread's connections still have to deliver.
int tcp_state(void)
{
	struct descriptors *tcp = &self->tcp;
	int state = 0;

	for (int each = 0; each < tcp->count;) {
		struct tcp_info info;
		int queued = 0, fd = tcp->fds[each];

		if (getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}) ||
		    info.tcpi_state == TCP_CLOSE || ioctl(fd, SIOCOUTQ, &queued) || !(queued || info.tcpi_unacked)) {
			tcp->fds[each] = tcp->fds[--tcp->count];
			continue;
		}
		state |= TCP_IN_FLIGHT | (info.tcpi_retransmits ? TCP_RESENDING : 0);
		each++;
	}
	return state;
}

// -1 for what is no socket.
static int protocol_of(int fd)
{
	IN_LIBRARY;
	int protocol, error = errno;

	if (getsockopt(fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &(socklen_t){sizeof protocol}))
		protocol = -1;
	errno = error;
	return protocol;
}

// The S_IFMT bits; 0 for a bad descriptor, and for an eventfd or an epoll.
static mode_t type_of(int fd)
{
	IN_LIBRARY;
	struct stat file;

	return fstat(fd, &file) ? 0 : file.st_mode & S_IFMT;
}

static void follow_if_tcp(int fd, int protocol)
{
	struct descriptors *tcp = &self->tcp;

	if (protocol != IPPROTO_TCP)
		return;
	uses_tcp = true;
	for (int each = 0; each < tcp->count; each++)
		if (tcp->fds[each] == fd)
			return;
	tcp->fds = resized(tcp->fds, (tcp->count + 1) * sizeof fd);
	tcp->fds[tcp->count++] = fd;
}

static bool blocks(int fd, int flags)
{
	IN_LIBRARY;
	int error = errno;
	bool blocking = !(flags & MSG_DONTWAIT) && !(fcntl(fd, F_GETFL) & O_NONBLOCK);

	errno = error;
	return blocking;
}

static bool restarts_after_signals(void)
{
	struct sigaction action;

	for (int number = 1; number < SIGRTMIN; number++)
		if (!sigaction(number, NULL, &action) && action.sa_handler != SIG_DFL &&
		    action.sa_handler != SIG_IGN && !(action.sa_flags & SA_RESTART))
			return false;
	return true;
}

// False, with errno set, where the blocking call would have failed.
static bool await(int fd, short event)
{
	IN_LIBRARY;
	struct timeval limit = {0};
	struct pollfd wanted = {fd, event};
	int ready;

	getsockopt(fd, SOL_SOCKET, event == POLLIN ? SO_RCVTIMEO : SO_SNDTIMEO, &limit, &(socklen_t){sizeof limit});
	int64_t deadline = timerisset(&limit) ? after(limit.tv_sec * SECOND + limit.tv_usec * MICROSECOND) : NEVER;
	while ((ready = wait_for(&wanted, 1, deadline, NULL)) < 0 && restarts_after_signals())
		;
	errno = ready ? EINTR : EAGAIN;
	return ready > 0;
}

static bool is_ready(int fd, short event)
{
	IN_LIBRARY;
	return REAL(poll)(&(struct pollfd){fd, event}, 1, 0);
}

static bool await_if_blocking(int fd, short event)
{
	return !blocks(fd, 0) || is_ready(fd, event) || await(fd, event);
}

// Sending

static size_t size_of(const struct iovec *parts, size_t count)
{
	size_t size = 0;

	while (count--)
		size += parts[count].iov_len;
	return size;
}

// What is left of a message on a stream after `done` bytes, as far as the end of the part that they end in.
static struct iovec rest_of(const struct msghdr *message, size_t done)
{
	const struct iovec *part = message->msg_iov;

	for (; done >= part->iov_len; part++)
		done -= part->iov_len;
	return (struct iovec){(char *)part->iov_base + done, part->iov_len - done};
}

static ssize_t send_some(int fd, const struct msghdr *message, int flags)
{
	ssize_t size;

	do {
		begin_acting();
		size = REAL(sendmsg)(fd, message, flags | MSG_DONTWAIT);
		end_acting();
	} while (size < 0 && errno == EAGAIN && blocks(fd, flags) && await(fd, POLLOUT));
	return size;
}

static ssize_t send_message(int fd, const struct msghdr *message, int flags, int protocol)
{
	ssize_t done = send_some(fd, message, flags), whole = size_of(message->msg_iov, message->msg_iovlen);

	follow_if_tcp(fd, protocol);
	for (ssize_t size = 1; size > 0 && done > 0 && done < whole && blocks(fd, flags); done += later(size, 0)) {
		struct iovec rest = rest_of(message, done);

		size = send_some(fd, &(struct msghdr){NULL, 0, &rest, 1}, flags);
	}
	return done;
}

PUBLIC ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
	if (!on_clock())
		return REAL(sendmsg)(fd, message, flags);
	return send_message(fd, message, flags, message->msg_name ? 0 : protocol_of(fd));
}

PUBLIC ssize_t sendto(int fd, const void *data, size_t size, int flags, __CONST_SOCKADDR_ARG to,
		      socklen_t length)
{
	struct iovec whole = {(void *)data, size};

	if (!on_clock())
		return REAL(sendto)(fd, data, size, flags, to, length);
	return sendmsg(fd, &(struct msghdr){(void *)to.__sockaddr__, length, &whole, 1}, flags);
}

PUBLIC ssize_t send(int fd, const void *data, size_t size, int flags)
{
	return sendto(fd, data, size, flags, (struct sockaddr *)NULL, 0);
}

PUBLIC int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
	if (!on_clock())
		return REAL(sendmmsg)(fd, messages, count, flags);
	for (unsigned each = 0; each < count; each++) {
		ssize_t size = sendmsg(fd, &messages[each].msg_hdr, flags);

		if (size < 0)
			return each ? (int)each : -1;
		messages[each].msg_len = size;
	}
	return count;
}

// To a pipe or an eventfd. One that blocks takes PIPE_BUF bytes whenever it is writable at all.
static ssize_t write_in_pieces(int fd, const struct msghdr *message)
{
	size_t whole = size_of(message->msg_iov, message->msg_iovlen), done = 0;
	bool at_once = whole <= PIPE_BUF || !blocks(fd, 0);
	ssize_t size;

	do {
		struct iovec piece = at_once ? (struct iovec){0} : rest_of(message, done);

		piece.iov_len = earlier(piece.iov_len, PIPE_BUF);
		begin_acting();
		if (!await_if_blocking(fd, POLLOUT))
			size = -1;
		else
			size = at_once ? REAL(writev)(fd, message->msg_iov, message->msg_iovlen)
				       : REAL(writev)(fd, &piece, 1);
		end_acting();
	} while (size > 0 && (done += size) < whole && !at_once);
	return done ? (ssize_t)done : size;
}

PUBLIC ssize_t writev(int fd, const struct iovec *parts, int count)
{
	struct msghdr message = {NULL, 0, (struct iovec *)parts, count};
	mode_t type = on_clock() && count >= 0 ? type_of(fd) : S_IFREG;

	if (type == S_IFREG || type == S_IFCHR)
		return REAL(writev)(fd, parts, count);
	return type == S_IFSOCK ? sendmsg(fd, &message, 0) : write_in_pieces(fd, &message);
}

PUBLIC ssize_t write(int fd, const void *data, size_t size)
{
	if (!on_clock() || !size)
		return REAL(write)(fd, data, size);
	return writev(fd, &(struct iovec){(void *)data, size}, 1);
}

PUBLIC int connect(int fd, __CONST_SOCKADDR_ARG to, socklen_t length)
{
	if (!on_clock())
		return REAL(connect)(fd, to, length);
	int protocol = protocol_of(fd), flags = fcntl(fd, F_GETFL);
	bool waits = protocol == IPPROTO_TCP && !(flags & O_NONBLOCK);

	follow_if_tcp(fd, protocol);
	if (waits)
		fcntl(fd, F_SETFL, flags | O_NONBLOCK);
	begin_acting();
	int result = REAL(connect)(fd, to, length), error = errno;
	end_acting();
	if (waits) {
		fcntl(fd, F_SETFL, flags);
		if (result && error == EINPROGRESS && await(fd, POLLOUT)) {
			getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
			result = error ? -1 : 0;
		}
	}
	errno = error;
	return result;
}

// Receiving

static void note_reading(int fd, ssize_t size)
{
	self->flags |= size > 0 ? HAS_READ : 0;
	// A delayed acknowledgement would hold the whole lab to real time until the kernel's timer sent it.
	if (size > 0 && uses_tcp && protocol_of(fd) == IPPROTO_TCP) {
		begin_acting();
		setsockopt(fd, IPPROTO_TCP, TCP_QUICKACK, &(int){1}, sizeof(int));
		end_acting();
	}
}

static void restamp(struct msghdr *message)
{
	for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
		if (part->cmsg_level != SOL_SOCKET || part->cmsg_len < CMSG_LEN(sizeof(struct timespec)) ||
		    (part->cmsg_type != SCM_TIMESTAMPNS && part->cmsg_type != SCM_TIMESTAMP))
			continue;
		IN_LIBRARY;
		int64_t unit = part->cmsg_type == SCM_TIMESTAMP ? MICROSECOND : 1;
		struct timespec stamp;

		memcpy(&stamp, CMSG_DATA(part), sizeof stamp);
		stamp.tv_nsec *= unit;
		stamp = timespec_of(ask(ARRIVAL_TIME, nanoseconds(&stamp)) + wall_offset);
		stamp.tv_nsec /= unit;
		memcpy(CMSG_DATA(part), &stamp, sizeof stamp);
	}
}

static ssize_t receive_some(int fd, struct msghdr *message, int flags)
{
	ssize_t size;

	while ((size = REAL(recvmsg)(fd, message, flags | MSG_DONTWAIT)) < 0 && errno == EAGAIN &&
	       !(flags & MSG_ERRQUEUE) && blocks(fd, flags) && await(fd, POLLIN))
		;
	if (size >= 0)
		restamp(message);
	if (!message->msg_name || !message->msg_namelen)  // else it is a datagram
		note_reading(fd, size);
	return size;
}

static bool is_stream(int fd)
{
	int type;

	return !getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type}) && type == SOCK_STREAM;
}

PUBLIC ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
	if (!on_clock())
		return REAL(recvmsg)(fd, message, flags);
	ssize_t done = receive_some(fd, message, flags), whole = size_of(message->msg_iov, message->msg_iovlen);
	bool fills = (flags & (MSG_WAITALL | MSG_PEEK)) == MSG_WAITALL;

	for (ssize_t size = 1; fills && size > 0 && done > 0 && done < whole && is_stream(fd); done += later(size, 0)) {
		struct iovec rest = rest_of(message, done);

		size = receive_some(fd, &(struct msghdr){NULL, 0, &rest, 1}, flags);
	}
	return done;
}

PUBLIC ssize_t recvfrom(int fd, void *restrict data, size_t room, int flags, __SOCKADDR_ARG from,
			socklen_t *restrict length)
{
	if (!on_clock())
		return REAL(recvfrom)(fd, data, room, flags, from, length);
	struct msghdr message = {from.__sockaddr__, length ? *length : 0, &(struct iovec){data, room}, 1};
	ssize_t size = recvmsg(fd, &message, flags);

	if (size >= 0 && length)
		*length = message.msg_namelen;
	return size;
}

PUBLIC ssize_t recv(int fd, void *data, size_t room, int flags)
{
	return recvfrom(fd, data, room, flags, (struct sockaddr *)NULL, NULL);
}

PUBLIC int recvmmsg(int fd, struct mmsghdr *messages, unsigned most, int flags, struct timespec *timeout)
{
	if (!on_clock())
		return REAL(recvmmsg)(fd, messages, most, flags, timeout);
	int count;

	while ((count = REAL(recvmmsg)(fd, messages, most, flags | MSG_DONTWAIT, NULL)) < 0 && errno == EAGAIN &&
	       blocks(fd, flags) && await(fd, POLLIN))
		;
	for (int each = 0; each < count; each++)
		restamp(&messages[each].msg_hdr);
	return count;
}

PUBLIC ssize_t readv(int fd, const struct iovec *parts, int count)
{
	if (!on_clock())
		return REAL(readv)(fd, parts, count);
	ssize_t size = await_if_blocking(fd, POLLIN) ? REAL(readv)(fd, parts, count) : -1;

	note_reading(fd, size);
	return size;
}

PUBLIC ssize_t read(int fd, void *data, size_t room)
{
	if (!on_clock() || !room)
		return REAL(read)(fd, data, room);
	ssize_t size = await_if_blocking(fd, POLLIN) ? REAL(read)(fd, data, room) : -1;

	note_reading(fd, size);
	return size;
}

PUBLIC ssize_t __read_chk(int fd, void *data, size_t size, size_t room)
{
	return size > room ? (abort(), -1) : read(fd, data, size);
}

PUBLIC ssize_t __recv_chk(int fd, void *data, size_t size, size_t room, int flags)
{
	return size > room ? (abort(), -1) : recv(fd, data, size, flags);
}

PUBLIC ssize_t __recvfrom_chk(int fd, void *data, size_t size, size_t room, int flags, struct sockaddr *from,
			      socklen_t *length)
{
	return size > room ? (abort(), -1) : recvfrom(fd, data, size, flags, from, length);
}

PUBLIC int accept4(int fd, __SOCKADDR_ARG from, socklen_t *restrict length, int flags)
{
	if (on_clock() && !await_if_blocking(fd, POLLIN))
		return -1;
	uses_tcp |= on_clock() && protocol_of(fd) == IPPROTO_TCP;
	return REAL(accept4)(fd, from, length, flags);
}

PUBLIC int accept(int fd, __SOCKADDR_ARG from, socklen_t *restrict length)
{
	return accept4(fd, from, length, 0);
}

// Closing. Programs close all that they do not know, so the clock's descriptors are passed over.

static unsigned first_of_ours(unsigned from)
{
	unsigned first = from <= EBPF_TIME_FD ? later(from, LIBRARY_FD) : UINT_MAX;

	for (struct thread *thread = threads; thread; thread = thread->next) {
		if ((unsigned)thread->channel >= from)
			first = earlier(first, (unsigned)thread->channel);
		if ((unsigned)thread->mirror >= from)
			first = earlier(first, (unsigned)thread->mirror);
	}
	return first;
}

PUBLIC int close(int fd)
{
	if (!on_clock())
		return REAL(close)(fd);
	if (first_of_ours(fd) == (unsigned)fd)
		return 0;
	mode_t type = type_of(fd);

	closings++;
	forget_timers(fd, fd);
	if (type != S_IFSOCK && type != S_IFIFO)
		return REAL(close)(fd);
	begin_acting();
	int result = REAL(close)(fd);
	end_acting();
	return result;
}

PUBLIC int close_range(unsigned first, unsigned last, int flags)
{
	int result = 0;

	if (!on_clock())
		return REAL(syscall)(SYS_close_range, first, last, flags);
	closings++;
	forget_timers(first, last);
	begin_acting();
	for (unsigned ours; first <= last && !result; first = ours + 1) {
		if ((ours = first_of_ours(first)) > first)
			result = REAL(syscall)(SYS_close_range, first, earlier(ours - 1, last), flags);
		if (ours == UINT_MAX)
			break;
	}
	end_acting();
	return result;
}

PUBLIC void closefrom(int first)
{
	close_range(first, UINT_MAX, 0);
}

// These close a descriptor too.

PUBLIC int fclose(FILE *stream)
{
	closings++;
	return REAL(fclose)(stream);
}

PUBLIC int dup2(int fd, int number)
{
	closings++;
	return REAL(dup2)(fd, number);
}

PUBLIC int dup3(int fd, int number, int flags)
{
	closings++;
	return REAL(dup3)(fd, number, flags);
}

PUBLIC int shutdown(int fd, int how)
{
	if (!on_clock())
		return REAL(shutdown)(fd, how);
	follow_if_tcp(fd, protocol_of(fd));
	begin_acting();
	int result = REAL(shutdown)(fd, how);
	end_acting();
	return result;
}
