// Making and opening PIM Registers (RFC 7761, section 4.4). Whatever is unusual
// about one is left to the daemon.

#define REGISTER_LEN (sizeof(struct iphdr) + sizeof(struct register_header))
#define REGISTER_START 0x2100deff // version 2, type 1, and the checksum if no flag is set
#define REGISTER_TTL 64
#define ECN_BITS 3

struct register_header {
	__be32 start, flags;
};

struct wrapped {
	struct headers outer;
	struct register_header pim;
	struct iphdr inner;
};

// peek reports whether a packet is a whole Register with a decapsulation entry. If so, it makes p the
// packet inside, and changes nothing else.
static __noinline bool peek(struct __sk_buff *skb, struct packet *p)
{
	const struct iphdr *outer = &p->ip;
	struct {
		struct register_header pim;
		struct iphdr ip;
	} inner;

	if (outer->protocol != IPPROTO_PIM || skb->pkt_type != PACKET_HOST || skb->gso_size || outer->ihl != 5 ||
	    outer->frag_off & bpf_htons(IS_FRAGMENT) || outer->version != 4 || header_sum(outer) != 0xffff)
		return false;
	if (bpf_skb_load_bytes(skb, p->offset + sizeof(*outer), &inner, sizeof(inner)) || inner.pim.start != bpf_htonl(REGISTER_START) || inner.pim.flags)
		return false;
	__u32 size = bpf_ntohs(inner.ip.tot_len);
	if (inner.ip.ihl != 5 || inner.ip.frag_off & bpf_htons(IS_FRAGMENT) || size + REGISTER_LEN != bpf_ntohs(outer->tot_len) || size > MAX_FINISHED ||
	    !routable(&inner.ip))
		return false;

	p->decap.bits = 160;
	p->decap.ifindex = skb->ifindex;
	__builtin_memcpy(p->decap.from, &outer->saddr, 8);
	__builtin_memcpy(p->decap.source, &inner.ip.saddr, 8);
	const struct decap *decap = bpf_map_lookup_elem(&decaps, &p->decap);
	if (!decap)
		return false;
	p->decap_tree = decap->tree;
	if ((outer->tos & ECN_BITS) == ECN_BITS && inner.ip.tos & ECN_BITS) { // the Register met congestion
		amend(&inner.ip, bpf_htons(~inner.ip.tos & ECN_BITS));
		inner.ip.tos |= ECN_BITS;
	}
	p->ip = inner.ip;
	p->offset += REGISTER_LEN;
	return true;
}

// unwrap cuts a Register that has been reframed down to the packet that peek found.
static __always_inline bool unwrap(struct __sk_buff *skb, struct packet *p)
{
	p->offset = ETH_HLEN;
	return close_gap(skb, REGISTER_LEN) && !bpf_skb_store_bytes(skb, ETH_HLEN, &p->ip, sizeof(p->ip), 0);
}

// plan_wrap reports whether an entry has a tunnel route that the packet can take whole.
static __always_inline bool plan_wrap(struct __sk_buff *skb, const struct packet *p, const struct entry *entry, struct plan *plan)
{
	struct id_key id = {.bits = 32, .id = entry->tunnel};
	const struct tunnel_route *tunnel = bpf_map_lookup_elem(&tunnel_routes, &id);
	__u32 size = p->size - nonzero(p->ump_at) * UMP_LEN + REGISTER_LEN;

	// No fragment may overtake a larger one of its datagram, which the daemon has to wrap or open.
	if (!tunnel || skb->gso_size || p->ip.frag_off & bpf_htons(IS_FRAGMENT) || size > tunnel->mtu || p->size > MAX_FINISHED)
		return false;
	__u32 *slot = bpf_map_lookup_elem(&slots, &tunnel->ifindex);
	if (!slot)
		return false;
	const struct port *port = bpf_map_lookup_elem(&ports, slot);
	if (!port || size > port->mtu)
		return false;
	plan->tunnel = *tunnel;
	plan->tunnel_slot = *slot;
	plan->tunnel_label = port->label;
	return plan->wraps = true;
}

// wrap sends the packet, with the header of a copy, in a Register. It returns false if it
// could not put the packet's length back.
static __noinline bool wrap(struct __sk_buff *skb, struct packet *p, const struct iphdr *inner, const struct plan *plan)
{
	const struct tunnel_route *tunnel = &plan->tunnel;
	struct wrapped *w = (void *)p->scratch;

	if (!open_gap(skb, REGISTER_LEN)) {
		count(p, SEND_FAILED);
		return true;
	}
	*w = (struct wrapped){
		.outer.ip = {
			.version = 4, .ihl = 5, .tos = inner->tos, .tot_len = bpf_htons(bpf_ntohs(inner->tot_len) + REGISTER_LEN),
			.id = bpf_get_prandom_u32(), // without DF, so that a narrower link further on may fragment it
			.ttl = REGISTER_TTL, .protocol = IPPROTO_PIM, .saddr = tunnel->from, .daddr = tunnel->to,
		},
		.pim.start = bpf_htonl(REGISTER_START),
		.inner = *inner,
	};
	w->outer.ip.check = ~header_sum(&w->outer.ip);
	__builtin_memcpy(w->outer.eth.h_dest, tunnel->next_hop_mac, ETH_ALEN);
	set_label(&w->outer, plan->tunnel_label);
	if (bpf_skb_store_bytes(skb, 0, &w->outer.eth, HEADERS_LEN + REGISTER_LEN, 0) || bpf_clone_redirect(skb, tunnel->ifindex, 0))
		count_refusal(p, tunnel->ifindex);
	else
		count(p, ENCAPSULATED);
	return close_gap(skb, REGISTER_LEN);
}
