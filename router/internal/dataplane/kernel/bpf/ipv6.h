// The IPv6 header (RFC 8200). ipv4.h says what each function is for.

#define MAX_EXTENSIONS 6
#define EXTENSION_UNIT 8
#define FRAGMENT_OFFSET 0xfff8
#define MORE_FRAGMENTS 1
#define NARROWEST_SCOPE 3
#define ECN_SHIFT 20
#define FLOW_LABEL 0xfffff

// The header has no checksum to make up for a change in a network card's sum of the packet.
#define HEADER_FLAGS BPF_F_RECOMPUTE_CSUM

enum next_header { HOP_BY_HOP = 0, ROUTING = 43, FRAGMENT = 44, ICMPV6 = 58, DESTINATION = 60 };

enum mld_type { MLD_QUERY = 130, MLD_REPORT, MLD_DONE, MLD_REPORT_V2 = 143 };

static __always_inline __u32 length_of(const ip_header *ip)
{
	return sizeof(*ip) + bpf_ntohs(ip->payload_len);
}

static __always_inline bool has_version(const ip_header *ip)
{
	return *(const __u8 *)ip >> 4 == 6;
}

static __always_inline bool is_extension(__u8 next)
{
	return next == HOP_BY_HOP || next == ROUTING || next == FRAGMENT || next == DESTINATION;
}

// payload_of is right only without extension headers.
static __always_inline struct payload payload_of(const ip_header *ip)
{
	return (struct payload){.start = sizeof(*ip), .protocol = ip->protocol};
}

// load_payload reads the first bytes of what has been found so far, if they are within the packet.
static __always_inline bool load_payload(struct __sk_buff *skb, const struct packet *p, void *to, __u32 size)
{
	return p->payload.start + size <= length_of(&p->ip) && !bpf_skb_load_bytes(skb, p->offset + p->payload.start, to, size);
}

static __always_inline bool skip_extension(struct __sk_buff *skb, struct packet *p)
{
	struct {
		__u8 next, length;
		__be16 fragment;
		__u32 id;
	} header;
	__u32 end = p->payload.start + EXTENSION_UNIT;

	if (p->payload.offset || !is_extension(p->payload.protocol) || !load_payload(skb, p, &header, sizeof(header)))
		return false;
	if (p->payload.protocol == FRAGMENT) {
		p->payload.id = header.id;
		p->payload.offset = header.fragment & bpf_htons(FRAGMENT_OFFSET);
		p->payload.more = header.fragment & bpf_htons(MORE_FRAGMENTS);
	} else {
		end += header.length * EXTENSION_UNIT;
		if (end > length_of(&p->ip) || p->offset + end > skb->len)
			return false;
	}
	p->payload.protocol = header.next;
	p->payload.start = end;
	return true;
}

static __noinline void read_payload(struct __sk_buff *skb, struct packet *p)
{
	__u8 type;

	p->payload = payload_of(&p->ip);
	p->is_mld = false;
	if (!has_version(&p->ip))
		return;
#pragma nounroll
	for (int i = 0; i < MAX_EXTENSIONS && skip_extension(skb, p); i++) {
	}
	if (p->payload.protocol == ICMPV6 && !p->payload.offset && load_payload(skb, p, &type, 1))
		p->is_mld = type == MLD_QUERY || type == MLD_REPORT || type == MLD_DONE || type == MLD_REPORT_V2;
}

static __always_inline struct payload payload(const struct packet *p)
{
	return p->payload;
}

// is_plain leaves out all of ICMPv6, which spares a look for MLD.
static __always_inline bool is_plain(const ip_header *ip)
{
	return has_version(ip) && !is_extension(ip->protocol) && ip->protocol != ICMPV6;
}

static __always_inline bool is_multicast(const ip_header *ip)
{
	return bpf_ntohl(ip->daddr.words[0]) >> 24 == 0xff;
}

static __always_inline bool may_leave_link(const ip_header *ip)
{
	return is_multicast(ip) && (bpf_ntohl(ip->daddr.words[0]) >> 16 & 0xf) >= NARROWEST_SCOPE;
}

static __always_inline bool is_membership(const struct packet *p)
{
	return p->is_mld;
}

static __always_inline bool is_for_pim_routers(const ip_header *ip)
{
	const __be32 *words = ip->daddr.words;

	return !((words[0] ^ bpf_htonl(0xff020000)) | words[1] | words[2] | (words[3] ^ bpf_htonl(0xd)));
}

// may_be_neighbor holds of fe80::/10.
static __always_inline bool may_be_neighbor(const ip_header *ip)
{
	return bpf_ntohl(ip->saddr.words[0]) >> 22 == 0xfe80 >> 6;
}

// is_bad_source also holds of ff00::/8, ::ffff:0:0/96, :: and ::1.
static __always_inline bool is_bad_source(const ip_header *ip)
{
	const __be32 *words = ip->saddr.words;

	if (words[0] | words[1])
		return may_be_neighbor(ip) || bpf_ntohl(words[0]) >> 24 == 0xff;
	return words[2] == bpf_htonl(0xffff) || (!words[2] && bpf_ntohl(words[3]) <= 1);
}

static __always_inline __u64 half_of(const ip_address *address, int half)
{
	return (__u64)address->words[2 * half] << 32 | address->words[2 * half + 1];
}

// addresses_of is only a digest.
static __always_inline __u64 addresses_of(const ip_header *ip)
{
	return mix(mix(mix(mix(0, half_of(&ip->saddr, 0)), half_of(&ip->saddr, 1)), half_of(&ip->daddr, 0)), half_of(&ip->daddr, 1));
}

static __always_inline __u32 addresses_sum(const ip_header *ip)
{
	__u64 sum = 0;

#pragma unroll
	for (int i = 0; i < 4; i++)
		sum += (__u64)ip->saddr.words[i] + ip->daddr.words[i];
	return fold((sum >> 16) + (sum & 0xffff));
}

// is_divisible holds although no router fragments IPv6, since the daemon has to tell the source.
static __always_inline __u32 is_divisible(const ip_header *ip)
{
	return 1;
}

#define GROUP_MAC_START 0x3333

static __always_inline __be32 group_mac_end(const ip_header *ip)
{
	return ip->daddr.words[3];
}

static __always_inline bool well_formed(struct __sk_buff *skb, const struct packet *p)
{
	bool is_jumbogram = !p->ip.payload_len && p->ip.protocol == HOP_BY_HOP;

	return has_version(&p->ip) && !is_jumbogram && p->offset + length_of(&p->ip) <= skb->len;
}

static __always_inline bool has_right_sum(const ip_header *ip)
{
	return true;
}

#define TTL_WORD 4

static __always_inline void decrement_ttl(ip_header *ip)
{
	ip->ttl--;
}

static __always_inline void set_ttl(ip_header *ip, __u8 ttl)
{
	ip->ttl = ttl;
}

static __always_inline __u8 ecn_of(const ip_header *ip)
{
	return bpf_ntohl(ip->start) >> ECN_SHIFT & ECN_BITS;
}

static __always_inline void mark_congestion(ip_header *ip)
{
	ip->start |= bpf_htonl(ECN_BITS << ECN_SHIFT);
}

static __always_inline void make_outer(ip_header *outer, const ip_header *inner, const struct tunnel_route *tunnel, __u32 length)
{
	outer->start = inner->start & ~bpf_htonl(FLOW_LABEL);
	outer->payload_len = bpf_htons(length);
	outer->protocol = IPPROTO_PIM;
	outer->ttl = REGISTER_TTL;
	outer->saddr = tunnel->from;
	outer->daddr = tunnel->to;
}
