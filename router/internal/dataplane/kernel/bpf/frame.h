// The headers that every copy has changed.

#define LOOPBACK 1 // its index in every namespace

// The start of a frame, as far as forwarding changes it.
struct headers {
	__u16 align;
	struct ethhdr eth;
	ip_header ip;
};

#define HEADERS_LEN (ETH_HLEN + sizeof(ip_header))

// reframe gives the packet an Ethernet header, no priority tag and no padding.
// None of that is undone, since the local stack skips or removes all three.
// The kernel takes the header off copies for links that have none.
static __always_inline bool reframe(struct __sk_buff *skb, struct packet *p)
{
	__u32 length = p->offset + length_of(&p->ip);

	if (skb->vlan_present && bpf_skb_vlan_pop(skb))
		return false;
	if (skb->len > length && bpf_skb_change_tail(skb, length, 0))
		return false;
	if (p->ethernet)
		return true;
	p->ethernet = true;
	p->offset += ETH_HLEN;
	return !bpf_skb_change_head(skb, ETH_HLEN, 0);
}

static __always_inline bool has_group_mac(const struct headers *h)
{
	return *(const __u16 *)h->eth.h_dest == bpf_htons(GROUP_MAC_START) && *(const __u32 *)&h->eth.h_dest[2] == group_mac_end(&h->ip);
}

// next_headers makes those of a copy, but for its label.
static __always_inline void next_headers(struct headers *h, const struct packet *p)
{
	*h = (struct headers){.ip = p->ip};
	*(__u16 *)h->eth.h_dest = bpf_htons(GROUP_MAC_START);
	*(__u32 *)&h->eth.h_dest[2] = group_mac_end(&p->ip);
	set_ttl(&h->ip, p->ttl - 1);
}

static __always_inline void set_label(struct headers *h, __u64 label)
{
	__builtin_memcpy((__u8 *)&h->eth + ETH_ALEN, &label, sizeof(label));
}

// store_frame writes the start of a frame. A network card's sum leaves out the Ethernet header.
static __always_inline bool store_frame(struct __sk_buff *skb, const struct headers *h, __u32 size)
{
	if (!HEADER_FLAGS)
		return !bpf_skb_store_bytes(skb, 0, &h->eth, size, 0);
	return !bpf_skb_store_bytes(skb, 0, &h->eth, ETH_HLEN, 0) && !bpf_skb_store_bytes(skb, ETH_HLEN, &h->ip, size - ETH_HLEN, HEADER_FLAGS);
}

static __always_inline bool store_headers(struct __sk_buff *skb, const struct headers *h)
{
	return store_frame(skb, h, HEADERS_LEN);
}

// Where the options or extension headers begin in a packet that has been reframed.
#define OPTIONS_START HEADERS_LEN
#define MAX_GAP (HEADERS_LEN + 10) // see forget_offload

// A bundle's datagrams keep their payloads, and a verified checksum stays so.
#define ROOM_FLAGS (BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_NO_CSUM_RESET)

// open_gap makes room before the first option. The kernel refuses that for a
// single datagram of some 16,000 bytes or more.
static __always_inline bool open_gap(struct __sk_buff *skb, int size)
{
	// The kernel moves the headers without checking that they are in one piece.
	if (!is_linear(skb, OPTIONS_START) && bpf_skb_pull_data(skb, OPTIONS_START))
		return false;
	return !bpf_skb_adjust_room(skb, size, BPF_ADJ_ROOM_NET, ROOM_FLAGS);
}

// close_gap undoes open_gap. It clears the bytes first, or the kernel would take
// them out of a network card's sum of the packet. See HEADER_FLAGS.
static __always_inline bool close_gap(struct __sk_buff *skb, int size)
{
	static const __u8 zeros[MAX_GAP];

	return !bpf_skb_store_bytes(skb, OPTIONS_START, zeros, size, HEADER_FLAGS) && !bpf_skb_adjust_room(skb, -size, BPF_ADJ_ROOM_NET, ROOM_FLAGS);
}
