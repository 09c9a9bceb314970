// The loop breaker, as package breaker defines it.
//
// Each packet that is forwarded or diverted leaves a record in a hash table. Any processor may
// overwrite one at any time, so the packet's digest is stored sealed with the other fields.

#define TICK_BITS 20 // of nanoseconds, in the unit of a record's time
#define MEMORY 1000000000 // nanoseconds
#define CLOCK_SKEW 16 // ticks by which another processor may have read the clock later
#define LOOP_TIME 10000000000 // nanoseconds after a loop in which all records go to the large table
#define SAMPLE_RATIO 512 // one packet in so many always does
#define PREFIX_LEN 32 // bytes of a payload that go into its digest
#define COMPETITOR 2 // the tree of a stray that is COMPETING; that of an accepted packet is odd
#define FRAGMENT_OFFSET 0x1fff

// A prefix is the start of a payload, and zeros if that is shorter.
union prefix {
	struct udphdr udp;
	__u64 words[PREFIX_LEN / 8];
};

#define CHECKSUM_BITS bpf_cpu_to_be64(0xffff) // in the first word of a prefix, and of a record

// identify returns a digest of what no router changes, given the length of the payload. Its two
// halves do not wait for each other.
static __always_inline __u64 identify(const struct iphdr *ip, const union prefix *prefix, __u64 length)
{
	__u64 size = length < PREFIX_LEN ? length : PREFIX_LEN, fragment = ip->frag_off & bpf_htons(FRAGMENT_OFFSET);
	__u64 header = mix(mix(0, (__u64)ip->saddr << 32 | ip->daddr), size << 40 | (__u64)ip->protocol << 32 | fragment << 16 | ip->id);

	return mix(mix(header, prefix->words[0] & ~CHECKSUM_BITS), mix(mix(mix(0, prefix->words[1]), prefix->words[2]), prefix->words[3]));
}

// read_prefix gives a bundle that of its first datagram, with no checksum.
static __always_inline void read_prefix(struct __sk_buff *skb, const struct packet *p, union prefix *prefix)
{
	__u64 header = p->ip.ihl * 4, length = p->size - header, last = (length < PREFIX_LEN ? length : PREFIX_LEN) - 1;

	*prefix = (union prefix){.words = {}};
	barrier_var(last); // keeps the bounds plain to the verifier
	if (length)
		bpf_skb_load_bytes(skb, p->offset + header, prefix, last % PREFIX_LEN + 1);
	if (p->datagrams > 1) {
		prefix->udp.len = bpf_htons(length);
		prefix->udp.check = 0;
	}
}

static __always_inline __u64 seal_record(const struct record *r, __u64 digest)
{
	return digest + (r->words[0] * GOLDEN + r->words[1]) * GOLDEN + r->words[2];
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
	return place->seal == seal_record(first, digest) && is_live(first, this);
}

static __always_inline struct record *recall_either(struct bucket *bucket, __u64 digest, const struct record *this, struct record *first)
{
	if (recall(&bucket->records[0], digest, this, first))
		return &bucket->records[0];
	return recall(&bucket->records[1], digest, this, first) ? &bucket->records[1] : NULL;
}

static __always_inline __u64 *large_table_deadline(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&large_until, &zero);
}

// find_record returns the place for a packet's record. It copies what that holds to first if it is of
// the same packet, and otherwise makes the interface of first zero.
//
// Of two live records it gives up one by chance, and anew for each TTL. If it went by age, three
// packets in a loop could displace each other on every round.
static __always_inline struct record *find_record(__u64 digest, __u64 now, const struct record *this, struct record *first)
{
	__u32 index = digest % SMALL_BUCKETS;
	struct bucket *bucket = bpf_map_lookup_elem(&history, &index);
	const __u64 *deadline = large_table_deadline();
	struct record *place;

	if (!bucket || !deadline)
		return NULL;
	if ((place = recall_either(bucket, digest, this, first)))
		return place;
	bool is_sampled = (digest >> 48) % SAMPLE_RATIO == 0;
	if (is_sampled || now < *deadline + MEMORY) { // by when the large table's last records have expired
		index = SMALL_BUCKETS + digest % LARGE_BUCKETS;
		struct bucket *large = bpf_map_lookup_elem(&history, &index);
		if (!large)
			return NULL;
		if ((place = recall_either(large, digest, this, first)))
			return place;
		if (is_sampled || now < *deadline)
			bucket = large;
	}
	first->ifindex = 0;
	// Without a branch, which the processor could not predict.
	__u64 second = is_live(&bucket->records[0], this) & (~is_live(&bucket->records[1], this) | digest * this->ttl >> 32);
	return &bucket->records[second & 1];
}

static __always_inline void store_record(struct record *place, struct record *this, __u64 digest)
{
	this->seal = seal_record(this, digest);
	*place = *this;
}

static __always_inline __u64 mac_of(const struct record *r)
{
	return r->words[0] & MAC_BITS;
}

static __always_inline bool is_same_neighbor(const struct record *a, const struct record *b)
{
	return a->ifindex == b->ifindex && mac_of(a) == mac_of(b);
}

// record_passage is the short way's. It returns false, having done nothing, if has_looped has to decide.
static __always_inline bool record_passage(struct __sk_buff *skb, const struct iphdr *ip, const union prefix *prefix, __u64 mac, __u32 tree, __u64 now)
{
	struct record first, this = {.words = {mac | (prefix->words[0] & CHECKSUM_BITS)}};

	this.ifindex = skb->ifindex;
	this.tree = tree;
	this.at = now >> TICK_BITS;
	this.ttl = ip->ttl;
	__u64 digest = identify(ip, prefix, bpf_ntohs(ip->tot_len) - ip->ihl * 4);
	struct record *place = find_record(digest, now, &this, &first);
	if (!place)
		return false;
	if (first.ifindex) {
		if (first.words[1] != this.words[1] || mac_of(&first) != mac || this.ttl < first.ttl)
			return false;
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

// may_be_equal ignores a checksum that is zero, or holds only the sum of the pseudo-header.
static __always_inline bool may_be_equal(struct __sk_buff *skb, const struct packet *p, __u16 a, __u16 b)
{
	__be16 length;

	if (a == b || !a || !b || bpf_skb_load_bytes(skb, p->offset + p->ip.ihl * 4 + __builtin_offsetof(struct udphdr, len), &length, 2))
		return true;
	__u16 unfinished = pseudo_sum(&p->ip, length);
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
	__u64 *deadline = large_table_deadline();

	if (deadline)
		*deadline = now + LOOP_TIME;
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

// has_looped compares a packet with the record of its last passage, and otherwise makes that record.
static __noinline bool has_looped(struct __sk_buff *skb, struct packet *p, const struct plan *plan, bool wanted)
{
	struct record *first = &p->first, *this = &p->this;
	__u64 now = bpf_ktime_get_coarse_ns();
	union prefix prefix;

	read_prefix(skb, p, &prefix);
	this->words[0] = p->mac | (prefix.words[0] & CHECKSUM_BITS);
	this->ifindex = p->ifindex;
	this->tree = plan->tree_tag;
	this->at = now >> TICK_BITS;
	this->ttl = wanted ? p->ip.ttl : 0;
	__u64 digest = identify(&p->ip, &prefix, p->size - p->ip.ihl * 4);
	struct record *place = find_record(digest, now, this, first);
	if (!place)
		return false;

	struct subject neighbor = {.ifindex = p->ifindex, .mac = p->mac};
	if (!first->ifindex) {
	} else if (!is_comparable(first, this, plan)) {
		if (this->tree == COMPETITOR && first->tree & 1)
			notify_of_event(p, DOUBLED, 0, 0);
		if (!(this->tree & 1))
			return false; // a stray does not displace what was forwarded
		if (first->tree == COMPETITOR && first->ifindex != this->ifindex)
			notify_of_competitor(p, first);
		if (wanted && this->ttl < first->ttl && !is_same_neighbor(first, this))
			suspect(&neighbor, now);
	} else if (is_same_neighbor(first, this)) {
		// Either the sender repeats itself, or the packet's true first passage was not recorded.
		if (this->ttl < first->ttl) {
			if (wanted && is_suspect(&neighbor, now) && may_be_equal(skb, p, first->checksum, this->checksum))
				return true;
			this->ttl = first->ttl;
		}
		if (this->checksum != first->checksum)
			this->checksum = 0; // the record now stands for several packets
	} else if (may_be_equal(skb, p, first->checksum, this->checksum)) {
		if (wanted && this->ttl < first->ttl) {
			note_loop(&neighbor, now);
			notify_of_event(p, LOOPED, first->ifindex, mac_of(first));
			return true;
		}
		notify_of_event(p, REPEATED, first->ifindex, mac_of(first));
	}
	store_record(place, this, digest);
	return false;
}
