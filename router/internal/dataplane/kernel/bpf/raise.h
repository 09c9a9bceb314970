// The raising of a TTL, as fib.Raise defines it. The packet itself keeps the TTL with which it
// came, for the local stack; the loop breaker and all copies go by that in struct packet.

// An interface's groups are in raises under its index, and the sources whose packets it raises under its index with this bit.
#define RAISED_FROM 0x80000000

// raise_ttl keeps a flow out of the cache if any of its packets could be raised, as the next may have a lower TTL.
static __noinline void raise_ttl(struct packet *p, struct plan *plan, __u32 slot)
{
	p->ttl = p->ip.ttl;
	if (!holds((const struct port_set *)&flow_cache.raising, slot) || p->decap_tree)
		return;
	struct network_key key = {KEY_BITS(key), p->ifindex, p->ip.daddr};
	const __u8 *to = bpf_map_lookup_elem(&raises, &key);
	if (!to || !listed(&raises, p->ifindex | RAISED_FROM, &p->ip.saddr))
		return;
	plan->uncacheable = 1;
	if (p->ttl && p->ttl < *to)
		p->ttl = *to;
}

// store_ttl gives a packet that has been reframed the TTL, and what depends on it, of a header.
static __always_inline bool store_ttl(struct __sk_buff *skb, const ip_header *ip)
{
	return !bpf_skb_store_bytes(skb, ETH_HLEN + TTL_WORD, (const void *)ip + TTL_WORD, sizeof(__u32), HEADER_FLAGS);
}

// store_raised_ttl is undone by store_ttl with the packet's own header.
static __always_inline bool store_raised_ttl(struct __sk_buff *skb, const struct packet *p)
{
	ip_header raised = p->ip;

	set_ttl(&raised, p->ttl);
	return store_ttl(skb, &raised);
}
