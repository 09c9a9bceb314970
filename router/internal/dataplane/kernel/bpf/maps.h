// What the program and the daemon share.
//
// Entries, trees and output sets live in tries, for two reasons. A trie takes
// no memory until it is filled. And a replaced trie value stays intact until
// every packet that saw it is done, whereas a hash map reuses the memory at
// once: that is what makes an update atomic.
//
// The two families' programs have the same maps where no address is involved. Those
// are listed as common in programs.go.

#define KEY_BITS(key) (8 * (sizeof(key) - sizeof(__u32))) // all that follow a trie key's length

// Each port has a slot, and a set of ports is a bitmap of slots.
#define MAX_PORTS 1024
#define WORDS (MAX_PORTS / 64)

// A label is the eight bytes of an Ethernet header that follow the destination.
#define MAC_BITS bpf_cpu_to_be64(0xffffffffffff0000)

// The labels of copies are stored with IPv4's type.
static __always_inline __u64 in_family(__u64 label)
{
	return label ^ bpf_cpu_to_be64(ETH_P_IP ^ FRAME_TYPE);
}

struct port {
	__u32 ifindex; // zero in a free slot
	__u32 mtu;
	__u64 label; // of the copies sent here
	__u64 punted_label; // of those that the daemon is to fragment and send here, or to refuse
	__u64 diverted_label; // of the packets diverted from here
	__u32 ethernet;
	__u32 loopback; // which has a label only so that its copies can be told from what programs send
};

// These bits in a diverted label say that a program on the router has sent the packet, and that one is to get it.
#define ORIGINATED_LABEL bpf_cpu_to_be64(1ULL << 48)
#define DELIVERED_LABEL bpf_cpu_to_be64(2ULL << 48)

// With the source after the group, one longest match tries (S,G), (*,G) and
// the ranges in that order.
struct entry_key {
	__u32 bits;
	ip_address group, source;
};

// Only the program writes a noticed_at, in milliseconds, so replacing the value
// makes it zero.
struct entry {
	__u32 tree;
	__u32 outputs;
	__u32 tunnel; // for fib.Entry.Wrap, or zero
	__u32 usage; // its number
	__u32 noticed_at;
	__u8 divert, notify; // sets of enum match
};

// A tunnel_route is where the system would now send a tunnel's Registers.
struct tunnel_route {
	ip_address from, to;
	__u32 ifindex, mtu;
	__u8 next_hop_mac[ETH_ALEN];
};

struct decap_key {
	__u32 bits; // always all
	__u32 ifindex;
	ip_address from, to, source, group;
};

struct decap {
	__u32 tree;
	__u32 noticed_at;
};

// The values are those of fib.Match.
enum match {
	ACCEPTED = 1,
	STRAY = 2,
	CONTESTED = 4,
	LOCAL = 8,
	RETURNING = 16,
};

struct network_key {
	__u32 bits;
	__u32 ifindex;
	ip_address address;
};

struct subnet_key {
	__u32 bits;
	ip_address address;
};

struct notice {
	__u32 ifindex;
	ip_address source, group;
	ip_address from, to; // zero unless it is of a decapsulation entry
	__u32 event; // an enum link_event, or zero
	__u64 mac, first_mac; // as labels without a type
	__u32 first;
	__u32 originated;
};

struct id_key {
	__u32 bits; // always 32
	__u32 id;
};

struct port_set {
	__u64 words[WORDS];
};

// The rules of each port and direction are a table of groups, some of which lead to a table of sources.
struct rule_table {
	__u32 number;
	ip_address groups; // zero in a table of groups
};

struct rule_key {
	__u32 bits;
	struct rule_table table;
	ip_address address;
};

#define DENIES 1
#define VERDICT_BITS 2

struct ruling {
	struct rule_table sources; // whose ruling prevails if it has one
	// Zero is none. Otherwise the second bit is set, and above it is the rule's counter, or zero for no rule.
	__u32 verdict;
};

#define NO_SLOT MAX_PORTS

enum tree_flag {
	ONE_WAY = 1,
	BORDER = 2,
	HEEDS_UMP = 4,
	NAMES = 8, // the upstream copy names next_hop
	UNICASTS = 16, // to next_hop_mac, if that copy goes back where it came from
	HAS_SHARED = 32, // interfaces, which need not be ports
	PROTECTED = 64,
	OWN_SOURCE = 128,
};

// The sets are interleaved, so that a router with few ports reads only the
// start. No port is in two of upstream, forwarder and shared, and in a one-way
// tree the sets are empty.
struct tree {
	__u32 upstream; // a slot, or NO_SLOT
	__be32 next_hop;
	__u8 next_hop_mac[ETH_ALEN];
	__u16 flags;
	struct roles {
		__u64 forwarder, shared, first_hop;
	} words[WORDS];
	// These are set only if it is PROTECTED.
	__u32 paths[2]; // the indexes of the upstream interface and the standby, or zero
	__u64 timeout; // nanoseconds
};

// The order is that of the events in the dataplane package's counters.go.
enum event {
	RECEIVED,
	DIVERTED,
	DECAPSULATED,
	SENT,
	ENCAPSULATED,
	FRAGMENTED,
	FRAGMENTED_DESPITE_DF,
	NO_LEASE,
	TOO_BIG,
	NO_ROOM_FOR_OPTION,
	SEND_FAILED,
	OVERFLOW,
	UNSUPPORTED_OFFLOAD,
	OWN_COPY,
	LOOP,
	DUPLICATE,
	DENIED,
	STANDBY,
	MALFORMED,
	BAD_SOURCE,
	TTL_EXPIRED,
	NO_ENTRY,
	WRONG_INTERFACE,
	NO_RECEIVERS,
	BOUNDARY,
	CLOSED,
	EVENTS,
};

// A pace is what one processor knows of the copies that it has lately sent to a port. See original.h.
struct pace {
	__u64 sampled_at, steady_from; // on the monotonic clock
	__u32 copies;
	__u32 largest; // packet that the link has taken
};

// A volume has bytes from the IP header on.
struct volume {
	__u64 packets, bytes;
};

struct volumes {
	struct volume ports[MAX_PORTS]; // by slot
};

struct counts {
	__u64 packets[EVENTS];
	__u64 spaces_in_use; // a bit for each
	__u64 next_record[2]; // in the breaker's small table of each family
	__u64 refused_by; // the interface of the latest copy that counted as SEND_FAILED
	__u64 first_fragment, first_size; // of the latest datagram whose first fragment got a full lookup
	__u64 registers6[2]; // of DECAPSULATED and of ENCAPSULATED, those in IPv6
	struct pace paces[64]; // in the order of DE_BRUIJN
	struct volume sent_cached[64]; // likewise
	struct volumes received;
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
TRIE(tunnel_routes, struct id_key, struct tunnel_route);
TRIE(decaps, struct decap_key, struct decap);
TRIE(networks, struct network_key, __u8);
TRIE(addresses, struct network_key, __u8); // the router's own, for the UMP option
TRIE(raises, struct network_key, __u8); // see raise.h
TRIE(subnets, struct subnet_key, struct port_set); // the ports that have each network
TRIE(closed_ports, struct entry_key, struct port_set); // the ports that are closed for those packets
TRIE(rules, struct rule_key, struct ruling);
TRIE(rule_counts, struct id_key, __u64);

#define NOTICES_SIZE (1 << 20) // bytes, for some 18,000 of IPv4 or 10,000 of IPv6

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, NOTICES_SIZE);
} notices SEC(".maps");

MAP(slots, BPF_MAP_TYPE_HASH, MAX_PORTS, __u32); // by interface index
MAP(ports, BPF_MAP_TYPE_ARRAY, MAX_PORTS, struct port); // by slot
// A successor, which may be another release, finds this map by its name.
MAP(lease, BPF_MAP_TYPE_ARRAY, 1, __u64); // its end, on the monotonic clock
MAP(counters, BPF_MAP_TYPE_PERCPU_ARRAY, 1, struct counts);
// The copies of packets that got a full lookup. They are apart since a processor's value holds at most 32 KiB.
MAP(sent_uncached, BPF_MAP_TYPE_PERCPU_ARRAY, 1, struct volumes);

static __always_inline struct counts *cpu_counts(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&counters, &zero);
}

static __always_inline struct volumes *cpu_sent_uncached(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&sent_uncached, &zero);
}

static __always_inline void add_volume(struct volume *volume, __u64 packets, __u64 bytes)
{
	volume->packets += packets;
	volume->bytes += bytes;
}

// A usage counts what one entry has accepted. See usage.h.
struct usage {
	__u64 packets, bytes;
	__u64 at; // when it last took a packet that it did not divert, on the monotonic clock
};

#define FEW_USAGES 2048
#define USAGE_PAGE_BITS 16
#define USAGE_PAGES 512

MAP(few_usages, BPF_MAP_TYPE_PERCPU_ARRAY, FEW_USAGES, struct usage);

struct usage_page {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); // for the daemon to read all at once
	__uint(max_entries, 1 << USAGE_PAGE_BITS);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct usage));
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, USAGE_PAGES);
	__type(key, __u32);
	__array(values, struct usage_page);
} usage_pages SEC(".maps");

// The latest flows to have lost packets, for "phloem explain".
struct drop_key {
	ip_address source, group;
	__u32 ifindex, event;
};

struct drop {
	__u64 packets;
	__u64 at; // on the monotonic clock
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 2048);
	__type(key, struct drop_key);
	__type(value, struct drop);
} drops SEC(".maps");

// A subject is what a limit on the notices of an event applies to. See events.h.
struct subject {
	__u32 ifindex, event;
	__u64 mac;
	ip_address source, group;
};

struct allowance {
	__u64 end; // on the monotonic clock
	__u64 used;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, struct subject);
	__type(value, struct allowance);
} allowances SEC(".maps");

// A record is one passage of a packet. See breaker.h.
struct record {
	union {
		struct {
			__u8 mac[ETH_ALEN];
			__u16 checksum;
			__u32 ifindex;
			__u32 tree; // the tag of the one that accepted the packet, or zero for a diverted stray
			__u32 at;
			__u8 ttl; // as it arrived
			__u8 flags;
			__u16 second; // the path_of a later passage with a lower TTL, or SEVERAL_PATHS, or zero
		};
		__u64 words[3];
	};
	__u64 hash;
};

struct bucket {
	struct record records[2];
};

#define SMALL_RECORDS (1 << 13)
#define SMALL_BUCKETS (SMALL_RECORDS / 2)
#define LARGE_BUCKETS (1 << 15)

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); // which puts each bucket in one cache line
	__uint(max_entries, LARGE_BUCKETS);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct bucket));
} large_table SEC(".maps");

// What every packet needs is a variable, which the program reaches without a lookup.
static volatile struct {
	struct record small[SMALL_RECORDS];
	__u64 index[SMALL_BUCKETS]; // of the small table
	__u64 large_until; // when the small table takes records again
	__u64 next_run; // where in the small table the next run of records begins
} history;

// A channel is the state of a protected tree. See standby.h.
struct channel {
	struct bpf_spin_lock lock; // for the rest, and for its balances
	__u32 active;
	__u32 standby; // the other interface while it carries packets, or zero
	// These are on the monotonic clock. The first two are zero while nothing is missing.
	__u64 active_due, standby_due, notice_due;
};

#define MAX_CHANNELS (1 << 14)

// By tree. Only a hash map or an array may hold a lock.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_CHANNELS);
	__type(key, __u32);
	__type(value, struct channel);
} channels SEC(".maps");

// A balance counts the copies of a packet that one interface has brought, and its partner has not.
struct balance {
	__u64 digest;
	__u64 at;
	__u32 by, partner;
	__s64 count; // negative if they were dropped
};

#define LEDGER_WAYS 4
#define LEDGER_BUCKETS (1 << 14)

struct balances {
	struct balance ways[LEDGER_WAYS];
};

MAP(ledger, BPF_MAP_TYPE_ARRAY, LEDGER_BUCKETS, struct balances);

// A flow is the outcome of routing one packet, kept for others like it. See flowcache.h.
struct flow {
	__u64 addresses;
	__u64 outputs; // the first word of a port set
	union {
		struct {
			__be32 next_hop;
			__u16 largest; // packet, as it arrives, that fits every output
			__u8 upstream; // the slot of the copy that names next_hop
			__u8 flags; // with some bits of the generation above them
		};
		__u64 details;
	};
	__u64 usage; // its number, and in the upper half the tree's tag
	__u64 hash; // plus the slot of the port on which its packets arrive
#if IPV6
	ip_address source, group; // since others can have the same digest
#endif
};

// A place in the flow cache is one line of the processor's cache, or two in IPv6.
struct place {
	struct usage usage; // which is some entry's, whatever the flow is
	struct flow flow;
} __attribute__((aligned(64)));

#define FEW_FLOWS_BITS 12
#define MANY_FLOWS_BITS 18

struct flows {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_INNER_MAP | BPF_F_MMAPABLE); // the second aligns the places
	__uint(max_entries, 1 << FEW_FLOWS_BITS);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct place));
} few_flows SEC(".maps");

// The daemon swaps in a larger array when it has many entries.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct flows);
} flows SEC(".maps") = {.values = {&few_flows}};

// Multiplied by a word with one bit, this has six top bits that no other such word gives.
#define DE_BRUIJN 0x03f79d71b4cb0a89

#define TIERS 4

struct cache_state {
	__u64 generation; // a new random number after each change to the other maps
	__u32 flow_mask[2]; // the highest index into each family's flows
	__u64 mark_salt; // see mark_of
	// The first 64 ports again, in the order of DE_BRUIJN.
	struct exit {
		__u64 label, ifindex;
	} exits[64];
	// Their lowest MTUs in ascending order, each with the ports that have less.
	struct tier {
		__u64 mtu, narrower;
	} tiers[TIERS];
	struct port_set bounded[2]; // the ports that have rules, by enum direction
	__u32 has_local_joins, forwards_ipv6; // for egress.h
	struct port_set raising; // the ports that raise the TTL of some groups
	// These are for original.h. The sets are of the first 64 ports.
	__u64 unshared; // those whose frames nothing else takes, but for link_groups
	__u64 unqueued, unshaped; // those that have no qdisc, and those that have at most a default one
	__u64 looked_at; // when the daemon began to find out the first, on the monotonic clock
};

// A link_group is a multicast address that a link has been asked to receive.
struct link_group {
	__u32 ifindex;
	__be32 mac_end;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1 << 17);
	__type(key, struct link_group);
	__type(value, __u8);
} link_groups SEC(".maps");

#define REPORT_TIMES 64

// When this system last sent IGMP or MLD on a link, by the remainder of its index.
MAP(report_times, BPF_MAP_TYPE_ARRAY, REPORT_TIMES, __u64);

volatile struct cache_state flow_cache SEC(".data"); // apart from the history, as the daemon writes it whole

// How many words of a port set the program looks at. The verifier walks the
// output loop once for each possible port, so a small value loads faster.
volatile const __u32 words_in_use = 1;

// Lets a test notice an object that is older than its source.
volatile const char source_hash[] = SOURCE_HASH;
