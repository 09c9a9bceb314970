// Reading and checking a packet, before any table is consulted.

#define VLAN_ID 0x0fff

static __always_inline void *start_of(const struct __sk_buff *skb)
{
	return (void *)(long)skb->data;
}

// is_linear reports whether so many bytes can be read at start_of.
static __always_inline bool is_linear(const struct __sk_buff *skb, __u64 size)
{
	return start_of(skb) + size <= (void *)(long)skb->data_end;
}

// for_this_link leaves out other VLANs, frames for other hosts, and the copy
// of its own multicast that the local stack loops back.
static __always_inline bool for_this_link(struct __sk_buff *skb)
{
	if (skb->vlan_present && (skb->vlan_tci & VLAN_ID))
		return false;
	return skb->pkt_type <= PACKET_MULTICAST;
}

static __always_inline bool is_fragment(struct payload payload)
{
	return payload.offset | payload.more;
}

#define MARK_FACTOR 0x9e3779b1

// A mark is the flow hash that the program leaves on a multicast packet, once the copies are made. It
// tells the daemon, and a second program on the link, that the packet has been seen. That program may be
// another release's, so this never changes. Others' rules go by skb->mark and skb->priority, but any hash
// that tells flows apart will serve them.
static __always_inline __u32 mark_of_words(const struct __sk_buff *skb, const __be32 *addresses, int words)
{
	__u32 mark = 0;

#pragma unroll
	for (int i = 0; i < words; i++)
		mark = (mark + bpf_ntohl(addresses[i])) * MARK_FACTOR;
	return (mark + skb->ifindex + flow_cache.mark_salt) ?: 1;
}

static __always_inline __u32 mark_of(const struct __sk_buff *skb, const ip_header *ip)
{
	return mark_of_words(skb, (const __be32 *)&ip->saddr, 2 * ADDRESS_BITS / 32);
}

// The egress program clones packets to the ingress of their link, with one of two other marks. These never change either.
enum clone {
	ORIGINATED = 1, // by a program on the router
	DELIVERED = 2, // a copy, of a group that such a program has joined there
};

static __always_inline __u32 mark_of_clone(__u32 mark, enum clone kind)
{
	return (mark ^ kind) | 1U << 31;
}

static __always_inline void read_sender(struct __sk_buff *skb, struct packet *p, const struct port *in)
{
	p->mac = 0;
	if (in->ethernet)
		bpf_skb_load_bytes(skb, ETH_ALEN, &p->mac, ETH_ALEN);
	p->is_own_copy = nonzero(p->mac) & equal(p->mac, in->label & MAC_BITS) & ~p->is_clone;
	p->is_originated = (p->is_clone | in->loopback) & ~p->is_own_copy;
}

// present_length believes a header's length only as far as the frame goes, and that of IPv6 only if the version is right.
static __always_inline __u32 present_length(const struct __sk_buff *skb, const struct packet *p)
{
	__u64 claimed = length_of(&p->ip), present = skb->len - p->offset;
	__u64 is_wrong = negative(present - claimed) | (IPV6 ? nonzero(*(const __u8 *)&p->ip >> 4 ^ 6) : 0);

	return claimed + (present - claimed) * is_wrong;
}

static __always_inline void measure(struct __sk_buff *skb, struct packet *p)
{
	__u32 headers = payload(p).start + sizeof(struct udphdr), each = skb->gso_size;

	p->size = length_of(&p->ip);
	p->datagrams = 1;
	if (each && p->size > headers + each) {
		p->datagrams = (p->size - headers + each - 1) / each;
		p->size = headers + each;
	}
	p->bytes = present_length(skb, p) + (p->datagrams - 1) * headers;
	// The last datagram of a bundle is shorter, and may fit even with DF set.
	p->divisible = nonzero((p->datagrams - 1) | is_divisible(&p->ip));
}

static __always_inline __u64 datagram_of(const ip_header *ip, struct payload payload)
{
	return addresses_of(ip) * GOLDEN + payload.id;
}

static __always_inline bool follows_first(const ip_header *ip, struct payload payload, const struct counts *counts)
{
	return payload.offset && counts->first_fragment == datagram_of(ip, payload);
}

// follow_first has a fragment go through the daemon wherever the first of its datagram did. It would
// otherwise overtake that, and Linux gives up on a datagram if 64 other fragments come between its own.
static __noinline void follow_first(struct packet *p, struct counts *counts)
{
	p->shortfall = 0;
	if (follows_first(&p->ip, payload(p), counts)) {
		p->shortfall = p->divisible && counts->first_size > p->size ? counts->first_size - p->size : 0;
	} else if (payload(p).more && !payload(p).offset) {
		counts->first_fragment = datagram_of(&p->ip, payload(p));
		counts->first_size = p->size;
	}
}

static __noinline void account(const struct packet *p, const struct plan *plan)
{
	charge(plan->usage, p->datagrams, p->bytes, bpf_ktime_get_coarse_ns() * nonzero(plan->outcome ^ DIVERTED));
}

static __always_inline bool has_lease(void)
{
	__u32 zero = 0;
	__u64 *end = bpf_map_lookup_elem(&lease, &zero);

	return end && bpf_ktime_get_ns() < *end;
}

// check returns the reason to drop a packet whatever the tables say, or zero.
static __noinline enum event check(struct __sk_buff *skb, const struct packet *p)
{
	if (!has_lease())
		return NO_LEASE;
	if (p->is_own_copy)
		return OWN_COPY;
	if (!well_formed(skb, p))
		return MALFORMED;
	if (is_bad_source(&p->ip))
		return BAD_SOURCE;
	return p->ttl <= 1 ? TTL_EXPIRED : 0;
}
