// What the program and the daemon share.
//
// Entries, trees and output sets live in tries, for two reasons. A trie takes
// no memory until it is filled. And a replaced trie value stays intact until
// every packet that saw it is done, whereas a hash map reuses the memory at
// once: that is what makes an update atomic.

// Each port has a slot, and a set of ports is a bitmap of slots.
#define MAX_PORTS 1024
#define WORDS (MAX_PORTS / 64)

struct port {
	__u32 ifindex; // zero in a free slot
	__u32 mtu;
	__u8 mac[ETH_ALEN];
	__u8 ethernet;
	__u8 unused;
};

// With the source after the group, one longest match tries (S,G), (*,G) and
// the ranges in that order.
struct entry_key {
	__u32 bits;
	__u8 group[4];
	__u8 source[4];
};

struct entry {
	__u32 tree;
	__u32 outputs;
};

struct id_key {
	__u32 bits; // always 32
	__u32 id;
};

struct port_set {
	__u64 words[WORDS];
};

struct tree {
	struct port_set upstream; // at most one
	struct port_set forwarder;
};

// The order is that of the events in the dataplane package's counters.go.
enum event {
	RECEIVED,
	SENT,
	FRAGMENTED,
	NO_LEASE,
	TOO_BIG,
	SEND_FAILED,
	OVERFLOW,
	UNSUPPORTED_OFFLOAD,
	MALFORMED,
	BAD_SOURCE,
	TTL_EXPIRED,
	NO_ENTRY,
	WRONG_INTERFACE,
	NO_RECEIVERS,
	EVENTS,
};

struct tally {
	__u64 packets[EVENTS];
};

#define TRIE(name, key_type, value_type)              \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_LPM_TRIE);  \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, 1 << 24);         \
		__type(key, key_type);                \
		__type(value, value_type);            \
	} name SEC(".maps")

#define MAP(name, kind, size, value_type)  \
	struct {                           \
		__uint(type, kind);        \
		__uint(max_entries, size); \
		__type(key, __u32);        \
		__type(value, value_type); \
	} name SEC(".maps")

TRIE(entries, struct entry_key, struct entry);
TRIE(trees, struct id_key, struct tree);
TRIE(outputs, struct id_key, struct port_set);

MAP(slots, BPF_MAP_TYPE_HASH, MAX_PORTS, __u32); // by interface index
MAP(ports, BPF_MAP_TYPE_ARRAY, MAX_PORTS, struct port); // by slot
MAP(lease, BPF_MAP_TYPE_ARRAY, 1, __u64); // its end, on the monotonic clock
MAP(counters, BPF_MAP_TYPE_PERCPU_ARRAY, 1, struct tally);

// How many words of a port set the program looks at. The verifier walks the
// output loop once for each possible port, so a small value loads faster.
volatile const __u32 words_in_use = 1;

// Lets a test notice an object that is older than its source.
volatile const char source_hash[] = SOURCE_HASH;
