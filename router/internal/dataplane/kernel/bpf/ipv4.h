// The IPv4 header (RFC 791). ipv6.h has the same functions, but for those of the header's checksum.

#define DONT_FRAGMENT 0x4000
#define MORE_FRAGMENTS 0x2000
#define FRAGMENT_OFFSET 0x1fff
#define MAX_OPTIONS 40
#define ALL_PIM_ROUTERS 0xe000000d

// The flags with which bytes behind the Ethernet header are stored. A network card's sum of
// the packet needs no change, because every valid header adds the same to it.
#define HEADER_FLAGS 0

static __always_inline __u32 length_of(const ip_header *ip)
{
	return bpf_ntohs(ip->tot_len);
}

static __always_inline struct payload payload_of(const ip_header *ip)
{
	return (struct payload){
		.start = ip->ihl * 4, .id = ip->id, .protocol = ip->protocol,
		.offset = ip->frag_off & bpf_htons(FRAGMENT_OFFSET), .more = ip->frag_off & bpf_htons(MORE_FRAGMENTS),
	};
}

// read_payload comes before payload and routable.
static __always_inline void read_payload(struct __sk_buff *skb, struct packet *p)
{
}

static __always_inline struct payload payload(const struct packet *p)
{
	return payload_of(&p->ip);
}

// is_plain reports whether a packet has no options, and is no IGMP.
static __always_inline bool is_plain(const ip_header *ip)
{
	return *(const __u8 *)ip == 0x45 && ip->protocol != IPPROTO_IGMP;
}

static __always_inline bool is_multicast(const ip_header *ip)
{
	return bpf_ntohl(ip->daddr) >> 28 == 0xe;
}

static __always_inline bool may_leave_link(const ip_header *ip)
{
	return is_multicast(ip) && bpf_ntohl(ip->daddr) >> 8 != 0xe00000;
}

static __always_inline bool is_membership(const struct packet *p)
{
	return p->ip.protocol == IPPROTO_IGMP;
}

static __always_inline bool is_for_pim_routers(const ip_header *ip)
{
	return ip->daddr == bpf_htonl(ALL_PIM_ROUTERS);
}

// may_be_neighbor reports whether a Hello can have the packet's source.
static __always_inline bool may_be_neighbor(const ip_header *ip)
{
	__u32 first = bpf_ntohl(ip->saddr) >> 24;

	return first != 0 && first != 127 && first < 224;
}

static __always_inline bool is_bad_source(const ip_header *ip)
{
	return !may_be_neighbor(ip) || bpf_ntohl(ip->saddr) >> 16 == 0xa9fe; // 169.254.0.0/16 stays on its link
}

// addresses_of stands for the source and the group.
static __always_inline __u64 addresses_of(const ip_header *ip)
{
	return (__u64)bpf_ntohl(ip->saddr) << 32 | bpf_ntohl(ip->daddr);
}

// addresses_sum is what the addresses add to a pseudo-header.
static __always_inline __u32 addresses_sum(const ip_header *ip)
{
	return fold(ip->saddr) + fold(ip->daddr);
}

// is_divisible is not zero if the daemon is to get a copy that is too big.
static __always_inline __u32 is_divisible(const ip_header *ip)
{
	return ~ip->frag_off & bpf_htons(DONT_FRAGMENT);
}

// The group's MAC has two fixed bytes, and then the four of group_mac_end.
#define GROUP_MAC_START 0x0100

static __always_inline __be32 group_mac_end(const ip_header *ip)
{
	return (ip->daddr & bpf_htonl(0x007fffff)) | bpf_htonl(0x5e000000);
}

// header_words adds a header up, and leaves out any options.
static __always_inline __u64 header_words(const ip_header *ip)
{
	const __u32 *words = (const __u32 *)ip;

	return (__u64)words[0] + words[1] + words[2] + words[3] + words[4];
}

static __always_inline __u16 header_sum(const ip_header *ip)
{
	__u64 sum = header_words(ip);

	return fold((sum >> 16) + (sum & 0xffff));
}

static __always_inline bool well_formed(struct __sk_buff *skb, const struct packet *p)
{
	__u32 header = p->ip.ihl * 4, total = length_of(&p->ip), sum = header_sum(&p->ip);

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

// has_right_sum is for a plain packet.
static __always_inline bool has_right_sum(const ip_header *ip)
{
	return header_words(ip) % 0xffff == 0;
}

// amend corrects the checksum of a header whose other words have together grown
// by change (RFC 1624, equation 3).
static __always_inline void amend(ip_header *ip, __u16 change)
{
	ip->check = ~fold((__u16)~ip->check + change);
}

// TTL_WORD is the offset of the four bytes that decrement_ttl and set_ttl read and change.
#define TTL_WORD 8

static __always_inline void decrement_ttl(ip_header *ip)
{
	ip->ttl--;
	amend(ip, bpf_htons(0xfeff));
}

static __always_inline void set_ttl(ip_header *ip, __u8 ttl)
{
	amend(ip, fold((__u16)~bpf_htons(ip->ttl << 8) + bpf_htons(ttl << 8)));
	ip->ttl = ttl;
}

static __always_inline __u8 ecn_of(const ip_header *ip)
{
	return ip->tos & ECN_BITS;
}

static __always_inline void mark_congestion(ip_header *ip)
{
	amend(ip, bpf_htons(~ip->tos & ECN_BITS));
	ip->tos |= ECN_BITS;
}

// make_outer fills in the header of a Register with so long a payload.
static __always_inline void make_outer(ip_header *outer, const ip_header *inner, const struct tunnel_route *tunnel, __u32 length)
{
	*outer = (ip_header){
		.version = 4, .ihl = 5, .tos = inner->tos, .tot_len = bpf_htons(sizeof(*outer) + length),
		.id = bpf_get_prandom_u32(), // without DF, so that a narrower link further on may fragment it
		.ttl = REGISTER_TTL, .protocol = IPPROTO_PIM, .saddr = tunnel->from, .daddr = tunnel->to,
	};
	outer->check = ~header_sum(outer);
}
