// Making and opening PIM Registers (RFC 7761, section 4.4). Whatever is unusual
// about one is left to the daemon.

#define REGISTER_LEN (sizeof(ip_header) + sizeof(struct register_header))
#define REGISTER_TYPE 0x2100 // version 2, type 1

struct register_header {
	__be16 type, checksum;
	__be32 flags;
};

// register_checksum is that of a Register with no flag set. It covers no more than its header.
static __always_inline __u16 register_checksum(const ip_header *outer)
{
	return ~fold(pim_pseudo_sum(outer, sizeof(struct register_header)) + bpf_htons(REGISTER_TYPE));
}

struct wrapped {
	struct headers outer;
	struct register_header pim;
	ip_header inner;
};

// peek reports whether a packet is a whole Register with a decapsulation entry. If so, it makes p the
// packet inside, and changes nothing else.
static __noinline bool peek(struct __sk_buff *skb, struct packet *p)
{
	const ip_header *outer = &p->ip;
	struct {
		struct register_header pim;
		ip_header ip;
	} inner;

	if (outer->protocol != IPPROTO_PIM || skb->pkt_type != PACKET_HOST || skb->gso_size || !is_plain(outer) || is_fragment(payload_of(outer)) ||
	    !has_right_sum(outer))
		return false;
	if (bpf_skb_load_bytes(skb, p->offset + sizeof(*outer), &inner, sizeof(inner)) || inner.pim.type != bpf_htons(REGISTER_TYPE) ||
	    inner.pim.checksum != register_checksum(outer) || inner.pim.flags)
		return false;
	__u32 size = length_of(&inner.ip);
	if (!is_plain(&inner.ip) || is_fragment(payload_of(&inner.ip)) || size + REGISTER_LEN != length_of(outer) || size > MAX_FINISHED ||
	    !may_leave_link(&inner.ip))
		return false;

	p->decap = (struct decap_key){KEY_BITS(p->decap), skb->ifindex, outer->saddr, outer->daddr, inner.ip.saddr, inner.ip.daddr};
	const struct decap *decap = bpf_map_lookup_elem(&decaps, &p->decap);
	if (!decap)
		return false;
	p->decap_tree = decap->tree;
	if (ecn_of(outer) == ECN_BITS && ecn_of(&inner.ip)) // the Register met congestion
		mark_congestion(&inner.ip);
	p->ip = inner.ip;
	p->offset += REGISTER_LEN;
	read_payload(skb, p);
	return true;
}

// unwrap cuts a Register that has been reframed down to the packet that peek found.
static __always_inline bool unwrap(struct __sk_buff *skb, struct packet *p)
{
	p->offset = ETH_HLEN;
	return close_gap(skb, REGISTER_LEN) && !bpf_skb_store_bytes(skb, ETH_HLEN, &p->ip, sizeof(p->ip), HEADER_FLAGS);
}

// plan_wrap reports whether an entry has a tunnel route that the packet can take whole.
static __always_inline bool plan_wrap(struct __sk_buff *skb, const struct packet *p, const struct entry *entry, struct plan *plan)
{
	struct id_key id = {.bits = 32, .id = entry->tunnel};
	const struct tunnel_route *tunnel = bpf_map_lookup_elem(&tunnel_routes, &id);
	__u32 size = p->size - nonzero(p->ump_at) * UMP_LEN + REGISTER_LEN;

	// No fragment may overtake a larger one of its datagram, which the daemon has to wrap or open.
	if (!tunnel || skb->gso_size || is_fragment(payload(p)) || size > tunnel->mtu || p->size > MAX_FINISHED)
		return false;
	__u32 *slot = bpf_map_lookup_elem(&slots, &tunnel->ifindex);
	if (!slot)
		return false;
	const struct port *port = bpf_map_lookup_elem(&ports, slot);
	if (!port || size > port->mtu)
		return false;
	plan->tunnel = *tunnel;
	plan->tunnel_slot = *slot;
	plan->tunnel_label = in_family(port->label);
	return plan->wraps = true;
}

// wrap sends the packet, with the header of a copy, in a Register. It returns false if it
// could not put the packet's length back.
static __noinline bool wrap(struct __sk_buff *skb, struct packet *p, const ip_header *inner, const struct plan *plan)
{
	const struct tunnel_route *tunnel = &plan->tunnel;
	struct wrapped *w = (void *)p->scratch;

	if (!open_gap(skb, REGISTER_LEN)) {
		count(p, SEND_FAILED);
		return true;
	}
	make_outer(&w->outer.ip, inner, tunnel, sizeof(w->pim) + length_of(inner));
	w->pim = (struct register_header){bpf_htons(REGISTER_TYPE), register_checksum(&w->outer.ip)};
	w->inner = *inner;
	__builtin_memcpy(w->outer.eth.h_dest, tunnel->next_hop_mac, ETH_ALEN);
	set_label(&w->outer, plan->tunnel_label);
	if (!store_frame(skb, &w->outer, HEADERS_LEN + REGISTER_LEN) || bpf_clone_redirect(skb, tunnel->ifindex, 0))
		count_refusal(p, tunnel->ifindex);
	else
		count(p, ENCAPSULATED);
	return close_gap(skb, REGISTER_LEN);
}
