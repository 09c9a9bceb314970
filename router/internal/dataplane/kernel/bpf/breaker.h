// The loop breaker, as package breaker defines it.
//
// Each packet that is forwarded or diverted leaves a record. Any processor may overwrite one at
// any time, so the packet's digest is stored hashed with the other fields.
//
// A miss in the processor's cache would cost more than all the rest. So the small table is written
// in order, which the processor foresees, and only its index, an eighth of the size, at random.
// A word of the index holds two places, each below some bits of its packet's digest.

#define TICK_BITS 20 // of nanoseconds, in the unit of a record's time
#define MEMORY 1000000000 // nanoseconds
#define CLOCK_SKEW 16 // ticks by which another processor may have read the clock later
#define LOOP_TIME 10000000000 // nanoseconds after a loop in which all records go to the large table
#define SAMPLE_BITS 9 // one packet in 512 always does
#define PREFIX_LEN 32 // bytes of a payload that go into its digest
#define COMPETITOR 2 // the tree of a stray that is COMPETING; that of an accepted packet is odd
#define RUN_LEN 64 // records of the small table that a processor takes at once
#define SEVERAL_PATHS 1

enum record_flag {
	WAS_REPEATED = 1,
	WAS_VARIED = 2,
	HAS_SWITCHED = 4,
};

// A prefix is the start of a payload, and zeros if that is shorter.
union prefix {
	struct udphdr udp;
	__u64 words[PREFIX_LEN / 8];
};

#define CHECKSUM_BITS bpf_cpu_to_be64(0xffff) // in the first word of a prefix, and of a record

// identify returns a digest of what no router changes, given the length of the payload. Its two
// halves do not wait for each other.
static __always_inline __u64 identify(__u64 addresses, struct payload payload, const union prefix *prefix, __u64 length)
{
	__u64 size = IPV6 || length < PREFIX_LEN ? length : PREFIX_LEN;
	__u64 header = mix(mix(0, addresses), (size << 8 | payload.protocol) << 32 | payload.id);
	__u64 first = (prefix->words[0] & ~CHECKSUM_BITS) | bpf_cpu_to_be64((__u64)payload.offset); // in the checksum's place

	return mix(mix(header, first), mix(mix(mix(0, prefix->words[1]), prefix->words[2]), prefix->words[3]));
}

// read_prefix gives a bundle that of its first datagram, with no checksum.
static __always_inline void read_prefix(struct __sk_buff *skb, const struct packet *p, union prefix *prefix)
{
	__u64 header = payload(p).start, length = p->size - header, last = (length < PREFIX_LEN ? length : PREFIX_LEN) - 1;

	*prefix = (union prefix){.words = {}};
	barrier_var(last); // keeps the bounds plain to the verifier
	if (length)
		bpf_skb_load_bytes(skb, p->offset + header, prefix, last % PREFIX_LEN + 1);
	if (p->datagrams > 1) {
		prefix->udp.len = bpf_htons(length);
		prefix->udp.check = 0;
	}
}

static __always_inline __u64 hash_record(const struct record *r, __u64 digest)
{
	return digest ^ r->words[0] ^ r->words[1] ^ r->words[2];
}

static __always_inline __u64 is_live(const struct record *r, const struct record *this)
{
	return negative((__s64)(__u32)(this->at - r->at + CLOCK_SKEW) - ((MEMORY >> TICK_BITS) + CLOCK_SKEW));
}

static __always_inline bool recall(const volatile struct record *place, __u64 digest, const struct record *this, struct record *first)
{
	first->words[0] = place->words[0];
	first->words[1] = place->words[1];
	first->words[2] = place->words[2];
	return place->hash == hash_record(first, digest) && is_live(first, this);
}

static __always_inline volatile struct record *recall_small(__u32 half, __u64 digest, const struct record *this, struct record *first)
{
	__u64 number = half ^ ((__u32)digest & -SMALL_RECORDS);

	barrier_var(number); // keeps the bounds plain to the verifier
	return number < SMALL_RECORDS && recall(&history.small[number], digest, this, first) ? &history.small[number] : NULL;
}

// Two processors that take a run at the same moment may overwrite each other's records.
static __always_inline __u64 take_small(struct counts *counts)
{
	__u64 number = counts->next_record[IPV6];

	if (number % RUN_LEN == 0) {
		number = history.next_run;
		history.next_run = number + RUN_LEN;
	}
	counts->next_record[IPV6] = number + 1;
	return number % SMALL_RECORDS;
}

// take_large gives up one of two live records by chance, and anew for each TTL. If it went by age, three
// packets in a loop could displace each other on every round. It has no branch, which the processor could not predict.
static __always_inline struct record *take_large(struct bucket *bucket, __u64 digest, const struct record *this)
{
	__u64 second = is_live(&bucket->records[0], this) & (~is_live(&bucket->records[1], this) | digest * this->ttl >> 32);

	return &bucket->records[second & 1];
}

// find_record returns the place for a packet's record. It copies what that holds to first if it is of
// the same packet, and otherwise makes the interface of first zero.
static __always_inline volatile struct record *find_record(struct counts *counts, __u64 digest, __u64 now, const struct record *this, struct record *first)
{
	__u64 halves = history.index[digest % SMALL_BUCKETS];
	volatile struct record *place;

	if ((place = recall_small(halves, digest, this, first)) || (place = recall_small(halves >> 32, digest, this, first)))
		return place;
	bool is_sampled = digest >> (64 - SAMPLE_BITS) == 0;
	if (is_sampled || now < history.large_until + MEMORY) { // by when the large table's last records have expired
		__u32 index = digest % LARGE_BUCKETS;
		struct bucket *bucket = bpf_map_lookup_elem(&large_table, &index);
		if (!bucket)
			return NULL;
		if (recall(&bucket->records[0], digest, this, first))
			return &bucket->records[0];
		if (recall(&bucket->records[1], digest, this, first))
			return &bucket->records[1];
		if (is_sampled || now < history.large_until) {
			first->ifindex = 0;
			return take_large(bucket, digest, this);
		}
	}
	first->ifindex = 0;
	__u64 number = take_small(counts);
	history.index[digest % SMALL_BUCKETS] = halves << 32 | ((__u32)digest & -SMALL_RECORDS) | number;
	return &history.small[number];
}

static __always_inline void store_record(volatile struct record *place, const struct record *r, __u64 digest)
{
	place->words[0] = r->words[0];
	place->words[1] = r->words[1];
	place->words[2] = r->words[2];
	place->hash = hash_record(r, digest);
}

static __always_inline __u64 mac_of(const struct record *r)
{
	return r->words[0] & MAC_BITS;
}

static __always_inline bool is_same_neighbor(const struct record *a, const struct record *b)
{
	return a->ifindex == b->ifindex && mac_of(a) == mac_of(b);
}

// path_of tells apart the neighbours and TTLs with which a packet comes.
static __always_inline __u16 path_of(const struct record *r)
{
	__u64 bytes = mac_of(r);

	bytes ^= bytes >> 32;
	bytes ^= bytes >> 16;
	return r->ttl << 8 | (__u8)(bytes ^ bytes >> 8 ^ r->ifindex);
}

static __always_inline bool is_in_doubt(const struct record *r)
{
	return r->second | (r->flags & HAS_SWITCHED);
}

static __always_inline void inherit(struct record *this, const struct record *first)
{
	this->flags = first->flags;
	this->second = first->second;
	if (is_in_doubt(first))
		this->at = first->at;
}

static __always_inline bool admit_second_path(struct record *first, __u16 path)
{
	bool is_repeat = first->second == path || (!first->second && first->flags & WAS_REPEATED);

	first->second = !first->second || first->second == path ? path : SEVERAL_PATHS;
	return is_repeat;
}

// record_passage is the flow cache's. It returns false, having done nothing, if compare has to decide.
static __always_inline bool record_passage(struct __sk_buff *skb, struct counts *counts, const ip_header *ip, __u64 addresses,
					   const union prefix *prefix, __u64 length, __u64 mac, __u32 tree, __u64 now)
{
	struct record first, this = {.words = {mac | (prefix->words[0] & CHECKSUM_BITS)}};

	this.ifindex = skb->ifindex;
	this.tree = tree;
	this.at = now >> TICK_BITS;
	this.ttl = ip->ttl;
	__u64 digest = identify(addresses, payload_of(ip), prefix, length);
	volatile struct record *place = find_record(counts, digest, now, &this, &first);
	if (!place)
		return false;
	if (first.ifindex) {
		if (first.words[1] != this.words[1] || mac_of(&first) != mac || this.ttl != first.ttl || is_in_doubt(&first))
			return false;
		this.flags = first.flags | WAS_REPEATED;
		if (this.checksum != first.checksum)
			this.checksum = 0;
	}
	store_record(place, &this, digest);
	return true;
}

// is_comparable reports whether a second passage is no mere result of a switch between trees.
static __always_inline bool is_comparable(const struct record *first, const struct record *this, const struct plan *plan)
{
	if (first->ifindex == this->ifindex)
		return first->tree == this->tree || !(this->tree & 1);
	if (first->tree != this->tree || !(this->tree & 1))
		return false;

	struct id_key id = {.bits = 32, .id = plan->tree};
	const struct tree *tree = bpf_map_lookup_elem(&trees, &id);
	const __u32 *known = bpf_map_lookup_elem(&slots, &first->ifindex);
	if (!tree || !known)
		return false;
	__u64 slot = *known, word = slot / 64;
	barrier_var(word); // keeps the bounds plain to the verifier
	const struct roles *roles = &tree->words[word % WORDS];
	return slot == tree->upstream || (roles->forwarder | roles->shared | roles->first_hop) >> slot % 64 & 1;
}

// goes_back reports whether a packet that has come from upstream now comes by another port.
static __always_inline bool goes_back(const struct record *first, const struct record *this, const struct plan *plan)
{
	struct id_key id = {.bits = 32, .id = plan->tree};
	const struct tree *tree = bpf_map_lookup_elem(&trees, &id);
	const __u32 *slot = bpf_map_lookup_elem(&slots, &first->ifindex);

	return first->ifindex != this->ifindex && tree && slot && *slot == tree->upstream;
}

// may_be_equal ignores a checksum that is zero, or holds only the sum of the pseudo-header.
static __always_inline bool may_be_equal(struct __sk_buff *skb, const struct packet *p, __u16 a, __u16 b)
{
	__be16 length;

	if (a == b || !a || !b || bpf_skb_load_bytes(skb, p->offset + payload(p).start + __builtin_offsetof(struct udphdr, len), &length, 2))
		return true;
	__u16 unfinished = pseudo_sum(&p->ip, IPPROTO_UDP, length);
	return a == unfinished || b == unfinished;
}

// A neighbour is suspect for as long as it has an allowance under no event.
static __always_inline bool is_suspect(const struct subject *neighbor, __u64 now)
{
	return is_spent(neighbor, now, 0);
}

static __always_inline void suspect(const struct subject *neighbor, __u64 now)
{
	struct allowance *a = bpf_map_lookup_elem(&allowances, neighbor);
	__u64 end = now + MEMORY;

	if (a)
		a->end = end;
	else
		bpf_map_update_elem(&allowances, neighbor, &(struct allowance){.end = end}, BPF_ANY);
}

static __always_inline void note_loop(const struct subject *neighbor, __u64 now)
{
	history.large_until = now + LOOP_TIME;
	suspect(neighbor, now);
}

// notify_of_competitor gives the notice of a packet's earlier passage.
static __always_inline void notify_of_competitor(struct packet *p, const struct record *first)
{
	p->ifindex = first->ifindex;
	p->mac = mac_of(first);
	notify_of_event(p, DOUBLED, 0, 0);
	p->ifindex = p->this.ifindex;
	p->mac = mac_of(&p->this);
}

// compare judges a packet by the record of its last passage, and returns why to drop it. Or else it makes that record.
static __noinline enum event compare(struct __sk_buff *skb, struct packet *p, const struct plan *plan, bool wanted)
{
	struct record *first = &p->first, *this = &p->this;
	__u64 now = bpf_ktime_get_coarse_ns();
	struct counts *counts = cpu_counts();
	union prefix prefix;

	if (!counts)
		return 0;
	read_prefix(skb, p, &prefix);
	this->words[0] = p->mac | (prefix.words[0] & CHECKSUM_BITS);
	this->ifindex = p->ifindex;
	this->tree = plan->tree_tag;
	this->at = now >> TICK_BITS;
	this->ttl = wanted ? p->ttl : 0;
	this->flags = this->second = 0;
	__u64 digest = identify(addresses_of(&p->ip), payload(p), &prefix, p->size - payload(p).start);
	volatile struct record *place = find_record(counts, digest, now, this, first);
	if (!place)
		return 0;

	struct subject neighbor = {.ifindex = p->ifindex, .mac = p->mac};
	// A raised packet would have the same TTL on every round, so nothing else would end its loop.
	bool lower = wanted & ((this->ttl < first->ttl) | (is_raised(p) & (first->ttl != 0)));
	if (!first->ifindex) {
	} else if (!is_comparable(first, this, plan)) {
		if (this->tree == COMPETITOR && first->tree & 1)
			notify_of_event(p, DOUBLED, 0, 0);
		if (!(this->tree & 1))
			return 0; // a stray does not displace what was forwarded
		if (first->tree == COMPETITOR && first->ifindex != this->ifindex)
			notify_of_competitor(p, first);
		this->flags = first->flags & ~HAS_SWITCHED;
		if (lower && !is_same_neighbor(first, this) && !(first->flags & WAS_VARIED)) {
			if (first->flags & WAS_REPEATED)
				this->flags |= HAS_SWITCHED;
			else
				suspect(&neighbor, now);
		}
	} else if (is_same_neighbor(first, this)) {
		// Either the sender repeats itself, or the packet's true first passage was not recorded.
		if (lower && (first->flags & HAS_SWITCHED || is_suspect(&neighbor, now)) &&
		    may_be_equal(skb, p, first->checksum, this->checksum))
			return LOOP;
		inherit(this, first);
		if (this->ttl == first->ttl)
			this->flags |= WAS_REPEATED;
		else if (this->ttl && first->ttl)
			this->flags |= WAS_VARIED;
		if (this->ttl < first->ttl)
			this->ttl = first->ttl;
		if (this->checksum != first->checksum)
			this->checksum = 0; // the record now stands for several packets
	} else if (may_be_equal(skb, p, first->checksum, this->checksum)) {
		if (lower) {
			bool is_loop = !admit_second_path(first, path_of(this)) || is_raised(p);
			store_record(place, first, digest);
			if (is_loop)
				note_loop(&neighbor, now);
			notify_of_event(p, is_loop ? LOOPED : REPEATED, first->ifindex, mac_of(first));
			return is_loop ? LOOP : 0;
		}
		notify_of_event(p, REPEATED, first->ifindex, mac_of(first));
		if (wanted && first->ttl && !(first->flags & (WAS_REPEATED | WAS_VARIED)) && !goes_back(first, this, plan) &&
		    !admit_second_path(first, path_of(this))) {
			store_record(place, first, digest);
			return DUPLICATE;
		}
		inherit(this, first);
	}
	store_record(place, this, digest);
	return 0;
}
