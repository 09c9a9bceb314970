// Handing the original on, in place of a cached flow's last copy.
//
// That spares a clone, a copy of its data, and the way up the IP stack. It is done only if two things hold.
//
// Nothing else wants the packet. The daemon knows who listens on each link. A new listener sends IGMP or MLD,
// which stops this on its link until the daemon has looked again.
//
// The output takes what it is given, since the kernel does not tell what has become of an original. So only a fast
// and steady stream qualifies, and of that every 32nd packet is still cloned as a sample. One refusal stops this for long.

#define SAMPLE_EVERY 32
// These are in nanoseconds.
#define LONGEST_GAP 32000000 // between two samples, which makes 1,000 packets a second
#define STEADY_TIME 50000000
#define REFUSAL_TIME 10000000000

static __always_inline __u64 *report_time(__u32 ifindex)
{
	__u32 index = ifindex % REPORT_TIMES;

	return bpf_map_lookup_elem(&report_times, &index);
}

// is_unshared reports whether nothing else takes a group's frames from the port in a slot.
static __always_inline bool is_unshared(const struct packet *p, __u64 slot)
{
	struct link_group key = {p->ifindex, group_mac_end(&p->ip)};

	return slot < 64 && flow_cache.unshared >> slot & 1 && !bpf_map_lookup_elem(&link_groups, &key);
}

static __always_inline void hold_back(struct pace *pace, __u64 until)
{
	pace->largest = 0;
	if (pace->steady_from < until)
		pace->steady_from = until;
}

// may_hand_on takes the bit of the last output. A packet that still belongs to a socket, as one from a
// veth does, is kept out of queues, where it would hold up all else that the socket sends.
static __always_inline bool may_hand_on(struct __sk_buff *skb, struct pace *pace, __u64 last, __u32 size, __u64 now)
{
	bool is_fast = now - pace->sampled_at <= LONGEST_GAP;

	if (++pace->copies % SAMPLE_EVERY == 0) {
		pace->sampled_at = now;
		if (!is_fast)
			hold_back(pace, now + STEADY_TIME);
		return false;
	}
	if (!is_fast || now < pace->steady_from || size > pace->largest || !(last & (skb->sk ? flow_cache.unqueued : flow_cache.unshaped)))
		return false;
	const __u64 *reported_at = report_time(skb->ifindex);
	return reported_at && *reported_at < flow_cache.looked_at;
}

// note_clones follows a packet of which all copies were clones.
static __always_inline void note_clones(struct pace *pace, bool refused, __u32 size, __u64 now)
{
	if (refused)
		hold_back(pace, now + REFUSAL_TIME);
	else if (pace->largest < size)
		pace->largest = size;
}
