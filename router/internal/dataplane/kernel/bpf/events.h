// The notices that no entry asks for, as package breaker gives them.

// The values are those of fib.Event.
enum link_event {
	LOOPED = 1,
	REPEATED,
	COMPETING,
	HELLO,
	DOUBLED,
	SELECTED,
};

#define EVENT_INTERVAL 100000000 // nanoseconds
#define EVENTS_PER_INTERFACE 128

#define PIM_HEADER_LEN 4
#define HELLO_START 0x20 // version 2, type 0

static __always_inline bool is_spent(const struct subject *subject, __u64 now, __u64 limit)
{
	const struct allowance *a = bpf_map_lookup_elem(&allowances, subject);

	return a && now < a->end && a->used >= limit;
}

static __always_inline void spend(const struct subject *subject, __u64 now)
{
	struct allowance *a = bpf_map_lookup_elem(&allowances, subject);

	if (!a)
		bpf_map_update_elem(&allowances, subject, &(struct allowance){now + EVENT_INTERVAL, 1}, BPF_ANY);
	else if (now >= a->end)
		*a = (struct allowance){now + EVENT_INTERVAL, 1};
	else
		a->used++;
}

// notify_of_event leaves three quarters of the ring to the notices of forwarding and decapsulation entries.
static __noinline void notify_of_event(struct packet *p, enum link_event event, __u32 first, __u64 first_mac)
{
	struct {
		struct subject all, flow;
		struct notice notice;
	} *s = (void *)p->scratch;
	__u64 now = bpf_ktime_get_coarse_ns();

	s->all = (struct subject){.ifindex = p->ifindex, .event = event};
	s->flow = (struct subject){.ifindex = p->ifindex, .event = event, .mac = p->mac, .source = p->ip.saddr, .group = p->ip.daddr};
	if (is_spent(&s->all, now, EVENTS_PER_INTERFACE) || is_spent(&s->flow, now, 1) ||
	    bpf_ringbuf_query(&notices, BPF_RB_AVAIL_DATA) > NOTICES_SIZE / 4)
		return;
	s->notice = (struct notice){
		.ifindex = p->ifindex, .source = p->ip.saddr, .group = p->ip.daddr,
		.event = event, .first = first, .mac = p->mac, .first_mac = first_mac,
	};
	if (bpf_ringbuf_output(&notices, &s->notice, sizeof(s->notice), 0))
		return;
	spend(&s->all, now);
	spend(&s->flow, now);
}

// is_hello reports whether a packet is a PIM Hello that a socket should get.
static __noinline bool is_hello(struct __sk_buff *skb, struct packet *p)
{
	__u32 start = p->offset + payload(p).start, total = length_of(&p->ip);
	__u8 type;

	if (is_fragment(payload(p)) || total < payload(p).start + PIM_HEADER_LEN || total > MAX_FINISHED ||
	    !may_be_neighbor(&p->ip) || !well_formed(skb, p) || bpf_skb_load_bytes(skb, start, &type, 1) || type != HELLO_START)
		return false;
	return fold(sum_between(skb, start, p->offset + total, p->scratch) + pim_pseudo_sum(&p->ip, total - payload(p).start)) == 0xffff;
}

// is_competing finishes the test of a packet for which route has set may_compete.
static __noinline bool is_competing(struct __sk_buff *skb, struct packet *p)
{
	if (is_local(p, p->ifindex))
		return false;
	if (p->ump_at) // the tree heeds it
		return true;
	find_ump(skb, p);
	return !p->ump_at;
}
