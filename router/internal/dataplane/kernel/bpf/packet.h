// Reading and checking a packet, before any table is consulted.

#define DONT_FRAGMENT 0x4000
#define IS_FRAGMENT 0x3fff
#define FRAGMENT_OFFSET 0x1fff
#define MAX_OPTIONS 40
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
	return skb->protocol == bpf_htons(ETH_P_IP) && skb->pkt_type <= PACKET_MULTICAST;
}

static __always_inline bool routable(const struct iphdr *ip)
{
	__u32 group = bpf_ntohl(ip->daddr);
	return group >> 28 == 0xe && group >> 8 != 0xe00000 && ip->protocol != IPPROTO_IGMP;
}

static __always_inline __u64 addresses_of(const struct iphdr *ip)
{
	return (__u64)bpf_ntohl(ip->saddr) << 32 | bpf_ntohl(ip->daddr);
}

#define MARK_FACTOR 0x9e3779b1

// mark_of is the flow hash that the program leaves on a multicast packet, once the copies are made. It
// tells the daemon, and a second program on the link, that the packet has been seen. That program may be
// another release's, so this never changes. Others' rules go by skb->mark and skb->priority, but any hash
// that tells flows apart will serve them.
static __always_inline __u32 mark_of(const struct __sk_buff *skb, __u64 addresses)
{
	return (((__u32)(addresses >> 32) * MARK_FACTOR + (__u32)addresses) * MARK_FACTOR + skb->ifindex + flow_cache.mark_salt) ?: 1;
}

static __always_inline void read_sender(struct __sk_buff *skb, struct packet *p, const struct port *in)
{
	p->mac = 0;
	if (in->ethernet)
		bpf_skb_load_bytes(skb, ETH_ALEN, &p->mac, ETH_ALEN);
	p->is_own_copy = nonzero(p->mac) & equal(p->mac, in->label & MAC_BITS);
}

static __always_inline void measure(struct __sk_buff *skb, struct packet *p)
{
	__u32 headers = p->ip.ihl * 4 + sizeof(struct udphdr), payload = skb->gso_size;

	p->size = bpf_ntohs(p->ip.tot_len);
	p->datagrams = 1;
	if (payload && p->size > headers + payload) {
		p->datagrams = (p->size - headers + payload - 1) / payload;
		p->size = headers + payload;
	}
	// The last datagram of a bundle is shorter, and may fit even with DF set.
	p->divisible = nonzero((p->datagrams - 1) | (~p->ip.frag_off & bpf_htons(DONT_FRAGMENT)));
}

static __always_inline __u64 datagram_of(const struct iphdr *ip)
{
	return addresses_of(ip) * GOLDEN + ip->id;
}

static __always_inline bool follows_first(const struct iphdr *ip, const struct counts *counts)
{
	return ip->frag_off & bpf_htons(FRAGMENT_OFFSET) && counts->first_fragment == datagram_of(ip);
}

// follow_first has a fragment go through the daemon wherever the first of its datagram did. It would
// otherwise overtake that, and Linux gives up on a datagram if 64 other fragments come between its own.
static __noinline void follow_first(struct packet *p, struct counts *counts)
{
	p->shortfall = 0;
	if (follows_first(&p->ip, counts)) {
		p->shortfall = p->divisible && counts->first_size > p->size ? counts->first_size - p->size : 0;
	} else if ((p->ip.frag_off & bpf_htons(IS_FRAGMENT)) == bpf_htons(IS_FRAGMENT & ~FRAGMENT_OFFSET)) {
		counts->first_fragment = datagram_of(&p->ip);
		counts->first_size = p->size;
	}
}

// header_words adds a header up, and leaves out any options.
static __always_inline __u64 header_words(const struct iphdr *ip)
{
	const __u32 *words = (const __u32 *)ip;

	return (__u64)words[0] + words[1] + words[2] + words[3] + words[4];
}

static __always_inline __u16 header_sum(const struct iphdr *ip)
{
	__u64 sum = header_words(ip);

	return fold((sum >> 16) + (sum & 0xffff));
}

static __always_inline bool well_formed(struct __sk_buff *skb, const struct packet *p)
{
	__u32 header = p->ip.ihl * 4, total = bpf_ntohs(p->ip.tot_len), sum = header_sum(&p->ip);

	if (p->ip.version != 4 || header < sizeof(p->ip) || total < header || p->offset + total > skb->len)
		return false;

	__u64 length = header - sizeof(p->ip);
	// Without the barriers, the compiler tests another register than the one
	// whose bounds the verifier needs.
	barrier_var(length);
	if (length >= 4) {
		__u16 options[MAX_OPTIONS / 2] = {};
		barrier_var(length);
		if (length > MAX_OPTIONS || bpf_skb_load_bytes(skb, p->offset + sizeof(p->ip), options, length))
			return false;
#pragma unroll
		for (int i = 0; i < MAX_OPTIONS / 2; i++)
			sum += options[i];
	}
	return fold(sum) == 0xffff;
}

static __always_inline bool is_bad_source(const struct iphdr *ip)
{
	__u32 first = bpf_ntohl(ip->saddr) >> 24;

	return first == 0 || first == 127 || first >= 224;
}

// check returns the reason to drop a packet whatever the tables say, or zero.
static __noinline enum event check(struct __sk_buff *skb, const struct packet *p)
{
	__u32 zero = 0;
	__u64 *end = bpf_map_lookup_elem(&lease, &zero);

	if (!end || bpf_ktime_get_ns() >= *end)
		return NO_LEASE;
	if (p->is_own_copy)
		return OWN_COPY;
	if (!well_formed(skb, p))
		return MALFORMED;
	if (is_bad_source(&p->ip) || bpf_ntohl(p->ip.saddr) >> 16 == 0xa9fe) // 169.254.0.0/16 stays on its link
		return BAD_SOURCE;
	return p->ip.ttl <= 1 ? TTL_EXPIRED : 0;
}
