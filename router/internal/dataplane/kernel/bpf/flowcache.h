// The flow cache, for an ordinary packet of a flow that has been routed before.
//
// Routing takes four lookups in tries, each with a cache miss for every few bits once
// there are many entries. So its outcome is kept in an array: in a first place that depends
// on the group, or if another flow has that, at the hash of source and group.
//
// Any processor may overwrite a flow at any time, and there is no lock: a hash
// over its fields, the interface, the source MAC, the UMP option's address and the daemon's
// generation shows a reader that it is whole, meant for this packet, and no older than the tables.
// No flow is kept for the router's own copies, so they get a full lookup.
//
// Where there is no JIT, each instruction here shows in the forwarding rate.

#define COARSE_LAG 50000000 // more nanoseconds than the coarse clock is ever behind
#define MISS 99 // no verdict of tc's

enum flow_flag {
	FLOW_NAMES = 1,
	FLOW_STRIPS = 2,
	FLOW_UNSHARED = 4, // see is_unshared
	FLOW_GENERATION = 0xf8,
};

// The start of an ordinary frame, which has no tag, no padding, no extension header, and no option unless
// that is a UMP option as routers write it.
struct ordinary {
	struct headers h;
	union ump ump; // or the start of the payload
};

// A head is as much of an ordinary frame as the flow cache reads.
struct head {
#if !IPV6
	__u32 align;
#endif
	struct ordinary o;
	union prefix after_ump;
} __attribute__((aligned(8)));

#define HEAD_LEN (HEADERS_LEN + UMP_LEN + PREFIX_LEN)

#define NAMED_START 0x47
#define UMP_START ((__u32)UMP_TYPE << 24 | UMP_LEN << 16)

static __always_inline __u32 word_at(const void *from)
{
	return *(const __u32 *)from;
}

// source_mac returns a label without a type.
static __always_inline __u64 source_mac(const struct ordinary *o)
{
	return bpf_cpu_to_be64((__u64)bpf_ntohl(word_at(o->h.eth.h_source)) << 32 | bpf_ntohl(word_at(o->h.eth.h_source + 4))) & MAC_BITS;
}

// naming returns what a UMP option adds to a hash. No interface's index is as large.
static __always_inline __u64 naming(const union ump *ump)
{
	return (__u64)ump->router << 32 | 1U << 31;
}

static __always_inline struct flow *flow_at(void *array, __u32 hash)
{
	__u32 index = hash & flow_cache.flow_mask[IPV6];
	struct place *place = bpf_map_lookup_elem(array, &index);

	if (!place)
		return NULL;
	barrier_var(place); // or the compiler adds the offset first, which the verifier refuses
	return &place->flow;
}

// first_place keeps neighbouring groups side by side, where they never collide and take few pages.
static __always_inline struct flow *first_place(void *array, const ip_header *ip)
{
	const __be32 *words = (const __be32 *)&ip->daddr;
	__u32 last = bpf_ntohl(words[ADDRESS_BITS / 32 - 1]);
	__u64 block = last >> MANY_FLOWS_BITS;

#pragma unroll
	for (int i = 0; i < ADDRESS_BITS / 32 - 1; i++)
		block = block * GOLDEN + bpf_ntohl(words[i]);
	return flow_at(array, last + (block * GOLDEN >> (64 - MANY_FLOWS_BITS)));
}

static __always_inline struct flow *second_place(void *array, __u64 addresses)
{
	return flow_at(array, addresses * GOLDEN >> (64 - MANY_FLOWS_BITS));
}

// hash_of ends with a multiplication, so that two contexts that are close give hashes that differ by more than a slot.
static __always_inline __u64 hash_of(const struct flow *flow, __u64 context)
{
	return ((((flow->addresses * GOLDEN + flow->outputs) * GOLDEN + flow->details) * GOLDEN + flow->usage) * GOLDEN + context) * GOLDEN;
}

static __always_inline __u64 position_of(__u64 bit)
{
	return bit * DE_BRUIJN >> 58;
}

// common_mtu returns one that all of some ports have.
static __always_inline __u64 common_mtu(__u64 ports)
{
	__u64 mtu = 0;

#pragma unroll
	for (int i = 0; i < TIERS; i++)
		mtu += (flow_cache.tiers[i].mtu - mtu) & (nonzero(ports & flow_cache.tiers[i].narrower) - 1);
	return mtu;
}

// remember keeps the plan for a packet, if it needs nothing that the flow cache lacks.
// The generation is from before the tables were read.
static __noinline void remember(struct __sk_buff *skb, const struct packet *p, const struct plan *plan, __u32 in, __u64 generation)
{
	struct flow flow = {.addresses = addresses_of(&p->ip), .outputs = plan->to.set.words[0], .usage = (__u64)plan->tree_tag << 32 | plan->usage};
	__u64 strips = nonzero(p->ump_at), room = strips * UMP_LEN, ports = flow.outputs;

	if (plan->to.pending > 1 || payload(p).start != sizeof(p->ip) + room || (IPV6 && plan->names))
		return;
#if IPV6
	flow.source = p->ip.saddr;
	flow.group = p->ip.daddr;
#endif
	flow.flags = strips * FLOW_STRIPS | is_unshared(p, in) * FLOW_UNSHARED | (generation & FLOW_GENERATION);
	if (plan->names) {
		__u32 slot = plan->upstream;
		if (slot >= 64 || plan->unicasts)
			return;
		flow.next_hop = plan->next_hop;
		flow.upstream = slot;
		flow.flags |= FLOW_NAMES;
		ports |= 1ULL << slot;
		room -= UMP_LEN;
	}
	flow.largest = common_mtu(ports) + room;
	flow.hash = hash_of(&flow, generation + mix(0, p->mac) + skb->ifindex + strips * naming(&p->ump)) + in;
	void *array = flow_array();
	struct flow *place = array ? first_place(array, &p->ip) : NULL;
	if (place && place->addresses && place->addresses != flow.addresses && !((place->flags ^ generation) & FLOW_GENERATION))
		place = second_place(array, flow.addresses);
	if (place)
		*place = flow;
}

static __always_inline bool is_of(const volatile struct flow *flow, const ip_header *ip, __u64 addresses)
{
	__u64 difference = flow->addresses ^ addresses;

#if IPV6
#pragma unroll
	for (int i = 0; i < 4; i++)
		difference |= (flow->source.words[i] ^ ip->saddr.words[i]) | (flow->group.words[i] ^ ip->daddr.words[i]);
#endif
	return !difference;
}

static __always_inline const volatile struct flow *find_flow(const ip_header *ip, __u64 addresses)
{
	void *array = flow_array();
	const volatile struct flow *place = array ? first_place(array, ip) : NULL;

	if (!place || is_of(place, ip, addresses))
		return place;
	place = second_place(array, addresses);
	return place && is_of(place, ip, addresses) ? place : NULL;
}

static __always_inline bool is_leased(__u64 now)
{
	__u32 zero = 0;
	__u64 *end = bpf_map_lookup_elem(&lease, &zero);

	return end && now + COARSE_LAG < *end;
}

static __always_inline void send_by(struct __sk_buff *skb, __u64 position, __u64 size, struct counts *counts)
{
	const volatile struct exit *exit = &flow_cache.exits[position];

	if (bpf_skb_store_bytes(skb, ETH_ALEN, (const void *)&exit->label, ETH_ALEN, 0) || bpf_clone_redirect(skb, exit->ifindex, 0)) {
		counts->packets[SEND_FAILED]++;
		counts->refused_by = exit->ifindex;
	} else {
		counts->packets[SENT]++;
		add_volume(&counts->sent_cached[position], 1, size);
	}
}

static __always_inline void send_to_all(struct __sk_buff *skb, __u64 outputs, __u64 size, struct counts *counts)
{
#pragma nounroll
	for (int i = 0; i < 64 && outputs; i++) {
		__u64 bit = outputs & -outputs;
		outputs ^= bit;
		send_by(skb, position_of(bit), size, counts);
	}
}

// send_plain sends the copies, and returns false if memory has run out. If last is not zero, it leaves
// out that output, and leaves the packet as that is to get it, but for the source's MAC.
static __always_inline bool send_plain(struct __sk_buff *skb, const struct ordinary *original, __u64 outputs, __u64 last, struct counts *counts)
{
	ip_header next __attribute__((aligned(4)));
	__u32 *word = (void *)&next + TTL_WORD;

	*word = word_at((const void *)&original->h.ip + TTL_WORD);
	decrement_ttl(&next);
	if (bpf_skb_store_bytes(skb, ETH_HLEN + TTL_WORD, word, sizeof(*word), HEADER_FLAGS))
		return false;
	send_to_all(skb, outputs & ~last, length_of(&original->h.ip), counts);
	if (last)
		return true;
	if (!HEADER_FLAGS) {
		store_headers(skb, &original->h);
		return true;
	}
	// This spares summing the whole header twice.
	bpf_skb_store_bytes(skb, ETH_ALEN, original->h.eth.h_source, ETH_ALEN, 0);
	bpf_skb_store_bytes(skb, ETH_HLEN + TTL_WORD, (const void *)&original->h.ip + TTL_WORD, sizeof(*word), HEADER_FLAGS);
	return true;
}

#if !IPV6

// is_named reports whether a packet is plain but for a UMP option as routers write it, and has a right checksum.
static __always_inline bool is_named(const struct ordinary *o)
{
	return *(const __u8 *)&o->h.ip == NAMED_START && o->h.ip.protocol != IPPROTO_IGMP && word_at(&o->ump) == bpf_htonl(UMP_START) &&
	       (header_words(&o->h.ip) + word_at(&o->ump) + o->ump.router) % 0xffff == 0;
}

// send_with_option is the like, and does what send_upstream and send_downstream do.
static __noinline bool send_with_option(struct __sk_buff *skb, const struct ordinary *original, const struct flow *flow, __u64 last, struct counts *counts)
{
	struct ordinary copy = *original;
	bool had = flow->flags & FLOW_STRIPS, has = had;

	decrement_ttl(&copy.h.ip);
	if (had) {
		resize(&copy.h.ip, -1);
		amend(&copy.h.ip, ~ump_sum(&copy.ump, 0));
	}
	if (flow->flags & FLOW_NAMES) {
		struct ordinary named = {.h = copy.h, .ump = {.type = UMP_TYPE, .length = UMP_LEN, .router = flow->next_hop}};

		resize(&named.h.ip, 1);
		amend(&named.h.ip, ump_sum(&named.ump, 0));
		if (!(has = had || open_gap(skb, UMP_LEN)) || bpf_skb_store_bytes(skb, ETH_HLEN, &named.h.ip, sizeof(named.h.ip) + UMP_LEN, 0))
			return false;
		if (last && !flow->outputs)
			return true;
		send_by(skb, position_of(1ULL << flow->upstream % 64), length_of(&named.h.ip), counts);
	}
	if (has && (flow->outputs || !had)) {
		if ((has = !close_gap(skb, UMP_LEN)))
			return false;
	}
	if (flow->outputs) {
		if (bpf_skb_store_bytes(skb, ETH_HLEN, &copy.h.ip, sizeof(copy.h.ip), 0))
			return false;
		send_to_all(skb, flow->outputs & ~last, length_of(&copy.h.ip), counts);
	}
	if (last)
		return true;
	if (!had)
		store_headers(skb, &original->h);
	else if (has || open_gap(skb, UMP_LEN))
		bpf_skb_store_bytes(skb, 0, &original->h.eth, HEADERS_LEN + UMP_LEN, 0);
	return true;
}

#else

static __always_inline bool is_named(const struct ordinary *o)
{
	return false;
}

static __always_inline bool send_with_option(struct __sk_buff *skb, const struct ordinary *original, const struct flow *flow, __u64 last, struct counts *counts)
{
	return false;
}

#endif

static __always_inline int hand_on(struct __sk_buff *skb, __u64 position, struct counts *counts)
{
	const volatile struct exit *exit = &flow_cache.exits[position];

	if (bpf_skb_store_bytes(skb, ETH_ALEN, (const void *)&exit->label, ETH_ALEN, 0)) {
		counts->packets[SEND_FAILED]++;
		return TC_ACT_SHOT;
	}
	counts->packets[SENT]++;
	add_volume(&counts->sent_cached[position], 1, skb->len - ETH_HLEN);
	return bpf_redirect(exit->ifindex, 0);
}

// forward_cached returns a verdict, or MISS if it has done nothing.
static __noinline int forward_cached(struct __sk_buff *skb)
{
	struct head head;
	struct ordinary *o = &head.o;
	ip_header *ip = &o->h.ip;
	const union prefix *prefix = (const void *)&o->ump;
	__u64 header = sizeof(*ip), length = skb->len < HEAD_LEN ? skb->len : HEAD_LEN;

	__builtin_memset(&head, 0, sizeof(head)); // all of it, since Linux 6.1 loads a varying length only into bytes that were written
	barrier_var(length); // keeps the bounds plain to the verifier
	if (length < HEADERS_LEN + UMP_LEN || length > HEAD_LEN || skb->pkt_type != PACKET_MULTICAST || skb->vlan_present || skb->gso_size ||
	    bpf_skb_load_bytes(skb, 0, &o->h.eth, length))
		return MISS;
	__u64 addresses = addresses_of(ip);
	const volatile struct flow *place = find_flow(ip, addresses);
	if (!place)
		return MISS;
	__u32 mark = mark_of(skb, ip);
	if (skb->hash == mark)
		return MISS;
	struct flow flow = {.addresses = addresses, .outputs = place->outputs, .details = place->details, .usage = place->usage};
	__u64 mac = source_mac(o);
	__u64 context = flow_cache.generation + mix(0, mac) + skb->ifindex;
	if (!is_plain(ip) || !has_right_sum(ip)) {
		if (!is_named(o))
			return MISS;
		context += naming(&o->ump);
		prefix = &head.after_ump;
		header += UMP_LEN;
	}
	__u64 in = place->hash - hash_of(&flow, context);
	if (in >= MAX_PORTS)
		return MISS;

	// The addresses have passed before. The rest of the header is this packet's own.
	__u32 size = length_of(ip);
	__u64 now = bpf_ktime_get_coarse_ns();
	if (o->h.eth.h_proto != bpf_htons(FRAME_TYPE) || size + ETH_HLEN != skb->len || size > flow.largest || ip->ttl <= 1 ||
	    !has_group_mac(&o->h) || !is_leased(now))
		return MISS;
	struct counts *counts = cpu_counts();
	if (!counts || follows_first(ip, payload_of(ip), counts) ||
	    !record_passage(skb, counts, ip, addresses, prefix, size - header, mac, flow.usage >> 32, now))
		return MISS;

	counts->packets[RECEIVED]++;
	barrier_var(in); // or the compiler leaves out the mask, on which the verifier relies
	add_volume(&counts->received.ports[in % MAX_PORTS], 1, size);
	counts->refused_by = 0;
	charge(flow.usage, 1, size, now);
	__u64 last = flow.outputs ? flow.outputs & -flow.outputs : 1ULL << flow.upstream % 64;
	struct pace *pace = &counts->paces[position_of(last)];
	if (!(flow.flags & FLOW_UNSHARED) || !may_hand_on(skb, pace, last, size, now))
		last = 0;
	bool is_whole = flow.flags & (FLOW_NAMES | FLOW_STRIPS) ? send_with_option(skb, o, &flow, last, counts) : send_plain(skb, o, flow.outputs, last, counts);
	if (counts->refused_by)
		note_drop(ip, 1, counts->refused_by, SEND_FAILED);
	if (is_whole && last)
		return hand_on(skb, position_of(last), counts);
	counts->packets[SEND_FAILED] += !is_whole;
	note_clones(pace, counts->refused_by || !is_whole, size, now);
	bpf_set_hash(skb, mark);
	return TC_ACT_UNSPEC;
}
