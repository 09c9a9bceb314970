// Passing each packet of a protected tree once, as package breaker does in standby.go.
//
// The two copies of a packet may arrive on two processors at one moment, so each is judged under the
// channel's lock. Two channels that take a place in the ledger at one moment can only lose a balance.

#define SELECTION_INTERVAL 1000000000 // nanoseconds between notices that tell of no change

// age is negative if another processor has read the clock later, and yet had the lock first.
static __always_inline __s64 age(const struct balance *b, __u64 now)
{
	return now - b->at;
}

// find_balance gives a new packet the place of the oldest balance, and prefers one that is settled.
static __always_inline struct balance *find_balance(struct balances *bucket, __u64 digest, __u32 in, __u64 now)
{
	__u64 place = 0, found = 0;
	__s64 oldest = -MEMORY;

#pragma unroll
	for (__u64 i = 0; i < LEDGER_WAYS; i++) {
		const struct balance *b = &bucket->ways[i];
		__s64 rank = age(b, now) + (nonzero(b->count) ^ 1) * MEMORY;
		__u64 is_same = equal(b->digest, digest) & negative(age(b, now) - MEMORY);
		__u64 is_better = -(is_same | (negative(oldest - rank) & ~found));

		place ^= (place ^ i) & is_better;
		oldest ^= (oldest ^ rank) & is_better;
		found |= is_same;
	}
	barrier_var(place); // keeps the bounds plain to the verifier
	struct balance *b = &bucket->ways[place % LEDGER_WAYS];
	if (!found)
		*b = (struct balance){.digest = digest, .at = now, .by = in};
	return b;
}

// settle takes a copy, and returns 1 if the packet has passed, -1 if it was dropped, or 0 if it is new.
static __always_inline __s64 settle(struct balance *b, __u32 in)
{
	if (b->by == in)
		return 0;
	if (b->partner != in && !b->count)
		b->count = 1;
	b->partner = in;
	__s64 first = negative(-b->count) - negative(b->count);
	b->count -= first;
	return first;
}

// enter takes a new packet, with the like for what has become of it.
static __always_inline void enter(struct balance *b, __u32 in, __s64 fate, __u64 now)
{
	if (b->by != in)
		b->partner = b->by;
	b->count = b->count * fate > 0 ? b->count + fate : fate;
	b->by = in;
	b->at = now;
}

static __always_inline void hear_active(struct channel *c, bool is_new, __u64 now)
{
	c->active_due = 0;
	if (!is_new)
		return;
	if (!c->standby_due)
		c->standby_due = now + MEMORY;
	else if (now >= c->standby_due)
		c->standby = 0;
}

static __always_inline void hear_standby(struct channel *c, const struct plan *plan, const struct balance *b, __u32 in, bool is_new, __u64 now)
{
	bool is_gone = !c->active || (c->active != plan->paths[0] && c->active != plan->paths[1]);

	c->standby_due = 0;
	if (is_new && (is_gone || (c->active_due && now >= c->active_due))) {
		c->active = in;
		c->standby = c->active_due = 0;
		return;
	}
	c->standby = in;
	if (is_new && !c->active_due)
		c->active_due = now + plan->timeout;
	else if (!is_new && !b->count)
		c->active_due = 0;
}

// is_selected reports whether a packet that has come by one of a protected tree's paths is to pass.
static __noinline bool is_selected(struct __sk_buff *skb, struct packet *p, const struct plan *plan)
{
	struct notice *notice = (void *)p->scratch;
	union prefix prefix;

	read_prefix(skb, p, &prefix);
	__u64 digest = mix(identify(addresses_of(&p->ip), payload(p), &prefix, p->size - payload(p).start), plan->tree);
	__u32 index = digest % LEDGER_BUCKETS, in = p->ifindex;
	struct balances *bucket = bpf_map_lookup_elem(&ledger, &index);
	struct channel *c = bpf_map_lookup_elem(&channels, &plan->tree);
	if (!bucket || !c) // the tree is about to go
		return in == plan->paths[0];
	*notice = (struct notice){.source = p->ip.saddr, .group = p->ip.daddr, .event = SELECTED};
	__u64 now = bpf_ktime_get_ns();

	bpf_spin_lock(&c->lock);
	notice->ifindex = c->active;
	notice->first = c->standby;
	c->active = c->active ?: plan->paths[0];
	struct balance *b = find_balance(bucket, digest, in, now);
	__s64 first = settle(b, in);
	if (in == c->active)
		hear_active(c, !first, now);
	else
		hear_standby(c, plan, b, in, !first, now);
	bool passes = first ? first < 0 : in == c->active;
	if (!first)
		enter(b, in, passes ? 1 : -1, now);
	bool is_due = notice->ifindex != c->active || notice->first != c->standby || now >= c->notice_due;
	if (is_due)
		c->notice_due = now + SELECTION_INTERVAL;
	notice->ifindex = c->active;
	notice->first = c->standby;
	bpf_spin_unlock(&c->lock);

	if (is_due && bpf_ringbuf_query(&notices, BPF_RB_AVAIL_DATA) <= NOTICES_SIZE / 4)
		bpf_ringbuf_output(&notices, notice, sizeof(*notice), 0);
	return passes;
}
