// What is known of the packet in hand.
//
// It lies in a map and not on the stack, which is too small. The verifier also knows
// nothing of what a map holds, so paths that differ only in that are walked once.

union ump {
	struct {
		__u8 type, length;
		__u16 reserved;
		__be32 router;
	};
	__u16 words[4];
};

#define UMP_LEN sizeof(union ump)
#define SCRATCH_SIZE 512

struct packet {
	ip_header ip;
#if IPV6
	struct payload payload;
	__u32 is_mld;
#endif
	__u32 ifindex; // where it arrived
	__u32 mark; // to leave on it, or zero
	__u64 origin; // one more than that slot, for the punted labels of IPv6, whose copies the daemon may have to count as too big
	__u64 mac; // the frame's source as a label without a type, or zero
	__u32 is_own_copy; // whether that is the address of the port
	__u32 is_originated; // whether a program on the router has sent it
	__u32 is_clone; // whether it comes from egress.h, and must not reach the local stack
	__u32 ttl; // with which it counts as having arrived
	__u32 ethernet; // whether the frame has such a header
	__u32 offset; // of the IP header in the frame
	__u32 datagrams; // more than one in a GSO bundle
	__u32 size; // of the largest datagram
	__u32 bytes; // of all datagrams, each with its own headers
	__u32 shortfall; // by how much a fragment is smaller than its datagram's first, or 0
	__u32 divisible; // 1 if a copy that exceeds an MTU is the daemon's business, or 0
	__u32 ump_at; // the option's offset in the IP header, if the tree heeds one, or 0
	union ump ump;
	// If the packet is inside a Register, this is the key and the tree of its decapsulation entry.
	struct decap_key decap;
	__u32 decap_tree; // or zero
	struct record this, first; // of this passage, and of the one before
	__be32 scratch[SCRATCH_SIZE / 4] __attribute__((aligned(8)));
};

static __always_inline bool is_raised(const struct packet *p)
{
	return p->ttl != p->ip.ttl;
}

// These are the counters of copies that were not made, as they were before a packet.
struct losses {
	__u64 too_big, no_room_for_option, send_failed, overflow, unsupported_offload;
};

// A plan says which copies to make.
struct plan {
	struct losses losses;
	struct cursor to;
	volatile __u64 outcome; // an enum event, kept here so that the verifier forgets which
	bool names; // whether a further copy names the next hop
	bool names_denied; // whether one would have, but for a rule
	bool wraps; // whether a further copy goes in a Register
	bool is_lasting; // whether the next such packet would get the same plan, and no more
	bool may_compete; // whether the tables leave it to the packet to be COMPETING

	struct cursor bounded; // the outputs whose rules are yet to be applied
	struct rule_key by_group, by_source; // which lack only their tables
	__u32 uncacheable; // not zero if a rule has counted the packet or its TTL might be raised, which the flow cache cannot do

	__u32 usage; // of the entry
	__u32 tree, tree_tag; // the tag is zero unless the tree accepts the packet
	__u32 root; // the slot that counts as the tree's upstream one for this packet
	__u32 paths[2];
	__u64 timeout; // zero unless it came by one of those, which are a protected tree's
	__u32 upstream; // a slot
	__be32 next_hop;
	bool unicasts;
	__u8 next_hop_mac[ETH_ALEN];

	struct tunnel_route tunnel;
	__u32 tunnel_slot;
	__u64 tunnel_label;
};

struct scratch_space {
	struct packet packet;
	struct plan plan;
};

// Another's filter may bring a copy straight back to the program, which then needs another scratch space.
#define SCRATCH_SPACES 4

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, SCRATCH_SPACES);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct scratch_space));
} scratch_spaces SEC(".maps");

static __always_inline void count(const struct packet *p, enum event event)
{
	struct counts *counts = cpu_counts();

	if (counts)
		counts->packets[event] += p->datagrams;
	if (IPV6 && counts && (event == DECAPSULATED || event == ENCAPSULATED))
		counts->registers6[event == ENCAPSULATED] += p->datagrams;
}

static __always_inline void count_refusal(const struct packet *p, __u32 ifindex)
{
	struct counts *counts = cpu_counts();

	if (counts) {
		counts->packets[SEND_FAILED] += p->datagrams;
		counts->refused_by = ifindex;
	}
}

static __noinline void note_drop(const ip_header *ip, __u64 datagrams, __u32 ifindex, enum event event)
{
	struct drop_key key = {ip->saddr, ip->daddr, ifindex, event};
	struct drop first = {datagrams, bpf_ktime_get_coarse_ns()};

	struct drop *known = bpf_map_lookup_elem(&drops, &key);
	if (!known) {
		bpf_map_update_elem(&drops, &key, &first, BPF_NOEXIST);
		return;
	}
	__sync_fetch_and_add(&known->packets, first.packets);
	known->at = first.at;
}
