// The tc egress program, which serves both families. It finds the packets that programs on the router send, and the
// copies that they have asked for, and clones each to the ingress of the same link. The program there does the rest.

#define AF_PACKET 17
// DAEMON_DEVICE is no link's index. The daemon's packet sockets are bound to it, which changes nothing else for them.
#define DAEMON_DEVICE 0x7fff5048

// A join is a group that a program has joined on a link. One of IPv4 is followed by zeros.
struct join {
	__u32 ifindex;
	__be32 group[4];
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1 << 16);
	__type(key, struct join);
	__type(value, __u8);
} local_joins SEC(".maps");

// read_group reports whether a packet's destination may leave its link, and then gives that and the mark.
static __always_inline bool read_group(struct __sk_buff *skb, __u32 offset, struct join *join, __u32 *mark)
{
	const __u32 start4 = 12, start6 = 8, narrowest_scope = 3;
	__be32 a[8];

	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		if (bpf_skb_load_bytes(skb, offset + start4, a, 8) || !may_leave_link(&(ip_header){.daddr = a[1]}))
			return false;
		join->group[0] = a[1];
		*mark = mark_of_words(skb, a, 2);
		return true;
	}
	if (skb->protocol != bpf_htons(ETH_P_IPV6) || !flow_cache.forwards_ipv6 || bpf_skb_load_bytes(skb, offset + start6, a, sizeof(a)) ||
	    bpf_ntohl(a[4]) >> 24 != 0xff || (bpf_ntohl(a[4]) >> 16 & 0xf) < narrowest_scope)
		return false;
	__builtin_memcpy(join->group, &a[4], sizeof(join->group));
	*mark = mark_of_words(skb, a, 8);
	return true;
}

static __always_inline bool is_daemons(const struct __sk_buff *skb)
{
	struct bpf_sock *sk = skb->sk;

	if (!sk || sk->family != AF_PACKET || !(sk = bpf_sk_fullsock(sk)))
		return false;
	return sk->bound_dev_if == DAEMON_DEVICE;
}

// is_ports_own leaves out what a VLAN or a macvlan sends by way of the link, and a copy for one router's MAC.
static __always_inline bool is_ports_own(struct __sk_buff *skb, const struct port *port)
{
	__u64 source = 0;
	__u8 destination;

	if (skb->vlan_present)
		return false;
	if (!port->ethernet)
		return true;
	return !bpf_skb_load_bytes(skb, 0, &destination, 1) && destination & 1 && !bpf_skb_load_bytes(skb, ETH_ALEN, &source, ETH_ALEN) &&
	       source == (port->label & MAC_BITS);
}

// note_report takes any packet of IGMP, or with hop-by-hop options, for a sign of a new listener. A macvlan's come this way too.
static __always_inline void note_report(struct __sk_buff *skb)
{
	const __u32 protocol4 = 9, protocol6 = 6;
	bool is_ipv6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	__u8 protocol;

	if ((!is_ipv6 && skb->protocol != bpf_htons(ETH_P_IP)) || bpf_skb_load_bytes(skb, ETH_HLEN + (is_ipv6 ? protocol6 : protocol4), &protocol, 1) ||
	    protocol != (is_ipv6 ? 0 : IPPROTO_IGMP))
		return;
	__u64 *at = report_time(skb->ifindex);
	if (at)
		*at = bpf_ktime_get_ns();
}

static __noinline int serve_programs(struct __sk_buff *skb)
{
	struct join join = {skb->ifindex};
	__u32 arrived_on = skb->ingress_ifindex, mark;

	if (!arrived_on)
		note_report(skb);
	__u32 *slot = bpf_map_lookup_elem(&slots, &join.ifindex);
	const struct port *port = slot ? bpf_map_lookup_elem(&ports, slot) : NULL;
	if (!port || !is_ports_own(skb, port) || !read_group(skb, port->ethernet * ETH_HLEN, &join, &mark) || skb->hash == mark)
		return TC_ACT_UNSPEC;
	if (arrived_on ? arrived_on == join.ifindex || !bpf_map_lookup_elem(&local_joins, &join) : is_daemons(skb))
		return TC_ACT_UNSPEC;
	if (!has_lease())
		return TC_ACT_UNSPEC;
	bpf_set_hash(skb, mark_of_clone(mark, arrived_on ? DELIVERED : ORIGINATED));
	bpf_clone_redirect(skb, join.ifindex, BPF_F_INGRESS);
	bpf_set_hash(skb, mark); // for a second such program
	return TC_ACT_UNSPEC;
}

// A forwarded packet has the interface on which it arrived, and one that is made here has none.
SEC("tc")
int egress(struct __sk_buff *skb)
{
	return skb->ingress_ifindex && !flow_cache.has_local_joins ? TC_ACT_UNSPEC : serve_programs(skb);
}
