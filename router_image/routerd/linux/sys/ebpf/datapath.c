// dopt's header on forwarded data. datapath_programs.py loads these programs and shares their structures.
//
// The file includes nothing, so that clang alone builds it. The numbers are those of <linux/bpf.h>.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

struct sk_buff {  // the start of struct __sk_buff
	u32 len, pkt_type, mark, queue_mapping, protocol, vlan_present, vlan_tci, vlan_proto, priority;
	u32 ingress_ifindex, ifindex, tc_index, cb[5], hash, tc_classid, data, data_end;
	u32 unused[23], gso_size;
};

static void *(*map_lookup)(void *map, const void *key) = (void *)1;
static long (*map_update)(void *map, const void *key, const void *value, u64 flags) = (void *)2;
static u64 (*ktime_ns)(void) = (void *)5;
static long (*store_bytes)(struct sk_buff *, u32 offset, const void *from, u32 size, u64 flags) = (void *)9;
static long (*load_bytes)(struct sk_buff *, u32 offset, void *to, u32 size) = (void *)26;
static long (*pull_data)(struct sk_buff *, u32 size) = (void *)39;
static long (*adjust_room)(struct sk_buff *, int change, u32 mode, u64 flags) = (void *)50;
static long (*ring_output)(void *ring, void *data, u64 size, u64 flags) = (void *)130;
static u64 (*ring_query)(void *ring, u64 what) = (void *)134;
static u64 (*ktime_coarse_ns)(void) = (void *)160;

enum { TC_NEXT_FILTER = -1, TC_DROP = 2 };
enum { RECOMPUTE_CHECKSUM = 1, ROOM_AFTER_IP = 0, ROOM_FIXED_GSO = 1, ROOM_KEEP_CHECKSUM = 32 };
enum { RING_UNREAD = 0, RING_READ_POSITION = 2 };

enum { HOP_BY_HOP = 0, TCP = 6, UDP = 17, NO_NEXT_HEADER = 59, DESTINATION_OPTIONS = 60 };
enum { THESIS_OPTION = 0x1E, DEFAULT_OPTION = 0x3E, SHORTEST = 40, LONGEST = 200 };
enum { ETHERNET = 14, IPV6 = 40, PAYLOAD = ETHERNET + IPV6 };

// A daemon that has not read a report for this long is dead or stuck, and its header must not vouch for it.
#define LEASE_NS 500000000ULL

// The coarse clock is far cheaper to read, but moves in steps of up to 10 ms.
#define COARSE_CLOCK_SUITS_NS 40000000ULL

#define PROGRAM(name) __attribute__((section(#name), used)) int name##_program(struct sk_buff *skb)
#define INLINE static inline __attribute__((always_inline))

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define big_endian(value) __builtin_bswap16(value)
#else
#define big_endian(value) (value)
#endif

struct frame {
	u8 to_mac[6], from_mac[6];
	u16 type;
	u8 flow[4];
	u16 payload_size;
	u8 next_header, hop_limit, source[16], destination[16];
};

union header {
	struct { u8 next_header, size, option, option_size; };
	u64 words[LONGEST / 8];
};

struct data_header {
	u64 hash;
	u32 port;
	u16 mtu, size;
	union header header;
};

struct port {
	u64 hash, reported_at, answered_at, read_position;
};

struct sender {
	u32 ifindex;
	u8 mac[6];
	u16 is_own_packet;
};

struct heard {
	u64 hash, reported_at;
};

enum { RECENT_SLOTS = 64 };

enum { DATA_SENT = 1, HEADER_RIDDEN, OWN_PACKET };

struct report {
	u32 kind;
	struct sender sender;
	union header header;  // OWN_PACKET: the sender's address
};

// The loader puts a map in the place of each, and a number in the place of the last.
extern char data_headers; // ifindex -> struct data_header
extern char ports;    // data_header.port -> struct port
extern char senders;  // struct sender -> struct heard
extern char recent;   // ifindex % RECENT_SLOTS -> struct heard: the last report, its sender hashed in
extern char reports;  // a ring of struct report
extern char lab_time; // 0 -> the time of a lab's virtual clock, or 0 where the kernel's clock holds
extern char report_interval;

#define REPORT_INTERVAL_NS ((u64)&report_interval)

INLINE u64 now_ns(void)
{
	u32 only = 0;
	u64 *virtual = map_lookup(&lab_time, &only);

	if (virtual && *virtual)
		return *virtual;
	return REPORT_INTERVAL_NS >= COARSE_CLOCK_SUITS_NS ? ktime_coarse_ns() : ktime_ns();
}

INLINE u64 mix(u64 hash, u64 word)
{
	return (hash ^ hash >> 32 ^ word) * 0x9E3779B97F4A7C15ULL;
}

INLINE u64 hash_of(const union header *header, u32 size)
{
	u64 hash = 0;
	for (u32 word = 0; word < LONGEST / 8 && word * 8 < size; word++)
		hash = mix(hash, header->words[word]);
	return hash;
}

INLINE int is_link_local(const u8 *address)
{
	return address[0] == 0xFE && (address[1] & 0xC0) == 0x80;
}

// The frame in place, if its first `size` bytes lie in one piece. Each change to the buffer voids it.
INLINE struct frame *frame_of(struct sk_buff *skb, u32 size)
{
	u8 *start = (u8 *)(u64)((volatile struct sk_buff *)skb)->data;
	u8 *end = (u8 *)(u64)((volatile struct sk_buff *)skb)->data_end;

	return start + size <= end ? (struct frame *)start : 0;
}

INLINE struct frame *pulled_frame_of(struct sk_buff *skb, u32 size)
{
	struct frame *frame = frame_of(skb, size);

	return frame || pull_data(skb, size) ? frame : frame_of(skb, size);
}

INLINE union header *header_of(struct frame *frame)
{
	return (union header *)(frame + 1);
}

INLINE void copy_shortest(union header *to, const union header *from)
{
	__builtin_memcpy(to->words, from->words, SHORTEST);
}

// The longest IP packet that this buffer will become.
INLINE u32 size_on_wire(struct sk_buff *skb, u8 next_header)
{
	u8 offset;

	if (!skb->gso_size)
		return skb->len - ETHERNET;
	if (next_header == UDP)
		return IPV6 + 8 + skb->gso_size;
	if (next_header == TCP && !load_bytes(skb, PAYLOAD + 12, &offset, 1))
		return IPV6 + (offset >> 4) * 4 + skb->gso_size;
	return 0xFFFF;
}

// Tell the daemon that a new header leaves, or that data still flows, and return whether it still listens.
INLINE int report_data(struct port *port, u32 ifindex, u64 hash)
{
	u64 now = now_ns();

	if (hash != port->hash || now - port->reported_at >= REPORT_INTERVAL_NS) {
		u64 position = ring_query(&reports, RING_READ_POSITION);
		u32 report[4] = {DATA_SENT, ifindex};

		if (position != port->read_position || !ring_query(&reports, RING_UNREAD))
			port->answered_at = now;
		port->read_position = position;
		port->hash = hash;
		port->reported_at = now;
		ring_output(&reports, report, sizeof report, 0);
	}
	return (long long)(port->reported_at - port->answered_at) < (long long)LEASE_NS;
}

// On tc egress, which comes before the queue.
PROGRAM(add_header)
{
	union header header;
	u32 ifindex = skb->ifindex;

	struct data_header *current = map_lookup(&data_headers, &ifindex);
	if (!current)
		return TC_NEXT_FILTER;
	struct port *port = map_lookup(&ports, &current->port);
	struct frame *frame = pulled_frame_of(skb, PAYLOAD);
	if (!port || !frame)
		return TC_NEXT_FILTER;
	// RFC 8200 4.1: nothing may come before Hop-by-Hop Options. The rest is the link's own business.
	u8 next_header = frame->next_header;
	if (next_header == HOP_BY_HOP || frame->destination[0] == 0xFF || is_link_local(frame->destination) ||
	    is_link_local(frame->source))
		return TC_NEXT_FILTER;

	u64 size = current->size;
	u32 payload_size = big_endian(frame->payload_size);
	if (size < SHORTEST || size > LONGEST || size_on_wire(skb, next_header) + size > current->mtu)
		return TC_NEXT_FILTER;
	if (payload_size + size > 0xFFFF || (!payload_size && skb->gso_size))
		return TC_NEXT_FILTER;
	u64 hash;
	if (size == SHORTEST) {
		copy_shortest(&header, &current->header);
		hash = hash_of(&header, SHORTEST);
	} else {
		header = current->header;
		hash = hash_of(&header, size);
	}
	// The daemon may be writing the next header just now, and half of each must not leave.
	if (hash != current->hash || !report_data(port, ifindex, hash))
		return TC_NEXT_FILTER;

	if (adjust_room(skb, size, ROOM_AFTER_IP, ROOM_FIXED_GSO | ROOM_KEEP_CHECKSUM))
		return TC_NEXT_FILTER;
	if (size != SHORTEST && store_bytes(skb, PAYLOAD, &header, size, 0))
		return TC_DROP;
	if (!(frame = frame_of(skb, PAYLOAD + SHORTEST)))
		return TC_DROP;
	copy_shortest(header_of(frame), &header);
	header_of(frame)->next_header = next_header;
	frame->next_header = DESTINATION_OPTIONS;
	frame->payload_size = big_endian(payload_size + size);
	return TC_NEXT_FILTER;
}

// Report what differs from this sender's last, and a header that rode on data once an interval as well.
INLINE void report_if_due(struct report *report, u32 size)
{
	struct heard now = {hash_of(&report->header, size), now_ns()};
	const u32 *sender = (const u32 *)&report->sender;
	u32 slot = report->sender.ifindex % RECENT_SLOTS;
	u64 hash_with_sender = mix(mix(now.hash, sender[0]), (u64)sender[1] << 32 | sender[2]);

	// Nearly every packet ends here, at an array, which costs far less than the table of all senders.
	struct heard *latest = map_lookup(&recent, &slot);
	if (!latest ||
	    (latest->hash == hash_with_sender && now.reported_at - latest->reported_at < REPORT_INTERVAL_NS))
		return;

	struct heard *last = map_lookup(&senders, &report->sender);
	if (last && last->hash == now.hash &&
	    (report->sender.is_own_packet || now.reported_at - last->reported_at < REPORT_INTERVAL_NS))
		return;
	if (ring_output(&reports, report, __builtin_offsetof(struct report, header) + size, 0))
		return;  // the ring is full, so the next packet tries again
	*latest = (struct heard){hash_with_sender, now.reported_at};
	if (last)
		*last = now;
	else
		map_update(&senders, &report->sender, &now, 0);
}

// On tc ingress.
PROGRAM(strip_header)
{
	struct report report;
	union header *header = &report.header;

	struct frame *frame = pulled_frame_of(skb, PAYLOAD);
	if (!frame || frame->next_header != DESTINATION_OPTIONS)
		return TC_NEXT_FILTER;
	if (!(frame = pulled_frame_of(skb, PAYLOAD + SHORTEST)))
		return TC_NEXT_FILTER;
	u8 option = header_of(frame)->option, next_header = header_of(frame)->next_header;
	if (option != THESIS_OPTION && option != DEFAULT_OPTION)
		return TC_NEXT_FILTER;
	u64 size = header_of(frame)->size * 8 + 8;
	u32 payload_size = big_endian(frame->payload_size);
	if (size < SHORTEST || size > LONGEST || size > payload_size || header_of(frame)->option_size != size - 4)
		return TC_NEXT_FILTER;
	report.sender.ifindex = skb->ifindex;
	__builtin_memcpy(report.sender.mac, frame->from_mac, 6);
	report.sender.is_own_packet = is_link_local(frame->source);

	if (report.sender.is_own_packet) {  // the daemon's socket gets it; only whose MAC this is matters here
		report.kind = OWN_PACKET;
		__builtin_memcpy(header, frame->source, 16);
		report_if_due(&report, 16);
		return TC_NEXT_FILTER;
	}
	report.kind = HEADER_RIDDEN;
	if (size == SHORTEST) {
		copy_shortest(header, header_of(frame));
		header->next_header = NO_NEXT_HEADER;  // what it rides on is no news
		report_if_due(&report, SHORTEST);
	} else {
		*header = (union header){};
		if (load_bytes(skb, PAYLOAD, header, size))
			return TC_NEXT_FILTER;
		header->next_header = NO_NEXT_HEADER;
		report_if_due(&report, size);
	}

	if (adjust_room(skb, -(int)size, ROOM_AFTER_IP, ROOM_FIXED_GSO | ROOM_KEEP_CHECKSUM))
		return TC_NEXT_FILTER;
	if (!(frame = frame_of(skb, PAYLOAD)))
		return TC_DROP;
	// The helper, unlike a plain write, keeps right a sum of the whole packet that a network card has made.
	struct { u16 payload_size; u8 next_header, hop_limit; } fields = {
		big_endian(payload_size - size), next_header, frame->hop_limit};
	if (store_bytes(skb, __builtin_offsetof(struct frame, payload_size), &fields, 4, RECOMPUTE_CHECKSUM))
		return TC_DROP;
	return TC_NEXT_FILTER;
}
