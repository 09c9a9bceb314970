// The copy that names the next router in its UMP option.
//
// Each function leaves the packet's length and options as it found them.

#define MAX_DATAGRAM 0xffff
#define UNNAMED 0x80 // in the first byte of a label's interface index

// punt leaves the option to the daemon. The label has room for half of the
// router's address, so the rest replaces the checksum, which is made anew anyway.
static __always_inline void punt(struct __sk_buff *skb, const struct packet *p, struct headers *h, const union ump *ump, const struct port *port)
{
	set_label(h, port->punted_label);
	__builtin_memcpy(h->eth.h_source, &ump->words[2], 2);
	h->eth.h_source[2] |= UNNAMED;
	h->ip.check = ump->words[3];
	if (!store_headers(skb, h) || bpf_clone_redirect(skb, LOOPBACK, BPF_F_INGRESS))
		count(p, OVERFLOW);
}

static __noinline void count_named(const struct packet *p, __u32 slot)
{
	struct volumes *sent = cpu_sent_uncached();

	count(p, SENT);
	if (sent)
		add_volume(&sent->ports[slot % MAX_PORTS], p->datagrams, p->bytes + equal(p->ump_at, 0) * p->datagrams * UMP_LEN);
}

static __always_inline void send_named(struct __sk_buff *skb, const struct packet *p, struct headers *h, const union ump *ump, __u32 at, const struct port *port, __u32 slot)
{
	set_label(h, port->label);
	amend(&h->ip, ump_sum(ump, at));
	if (store_headers(skb, h) && store_ump(skb, ump, at) && !bpf_clone_redirect(skb, port->ifindex, 0))
		count_named(p, slot);
	else
		count_refusal(p, port->ifindex);
}

// send_upstream returns false if it could not put the packet's length back.
static __noinline bool send_upstream(struct __sk_buff *skb, const struct packet *p, const struct plan *plan)
{
	__u32 slot = plan->upstream, bare = p->size - nonzero(p->ump_at) * UMP_LEN;
	struct port *port = bpf_map_lookup_elem(&ports, &slot);
	union ump ump = {.type = UMP_TYPE, .length = UMP_LEN, .router = plan->next_hop};
	struct headers h;

	if (!port)
		return true;
	next_headers(&h, p);
	if (plan->unicasts)
		__builtin_memcpy(h.eth.h_dest, plan->next_hop_mac, ETH_ALEN);

	bool fits = bare + p->shortfall + UMP_LEN <= port->mtu;
	if (!p->ump_at && (p->ip.ihl * 4 > sizeof(p->ip) + MAX_BEFORE_UMP || bare + UMP_LEN > MAX_DATAGRAM)) {
		count(p, NO_ROOM_FOR_OPTION);
	} else if (bare > port->mtu && !p->divisible) {
		count(p, TOO_BIG);
	} else if (fits && p->ump_at) {
		amend(&h.ip, ~ump_sum(&p->ump, p->ump_at));
		send_named(skb, p, &h, &ump, p->ump_at, port, slot);
		store_ump(skb, &p->ump, p->ump_at);
	} else if (fits && bpf_ntohs(p->ip.tot_len) + UMP_LEN <= MAX_DATAGRAM && open_gap(skb, UMP_LEN)) {
		resize(&h.ip, 1);
		send_named(skb, p, &h, &ump, sizeof(p->ip), port, slot);
		return close_gap(skb, UMP_LEN);
	} else {
		punt(skb, p, &h, &ump, port);
	}
	return true;
}
