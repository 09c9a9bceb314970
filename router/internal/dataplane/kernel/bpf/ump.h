// Finding the UMP option, and taking it out.

#define UMP_TYPE 152
#define OPTION_END 0
#define OPTION_NOTHING 1
#define MAX_BEFORE_UMP (MAX_OPTIONS - UMP_LEN)

// search returns the offset in the IP header of the first UMP option, or zero.
// It visits every byte, so as to have no branch. Whatever ends the list, or the
// search, leaves next behind for good.
static __always_inline __u32 search(const __u8 *options, __u64 size)
{
	__u64 next = 0, found = 0;

#pragma nounroll
	for (__u64 i = 0; i <= MAX_BEFORE_UMP; i++) {
		__u64 kind = options[i], length = options[i + 1];
		__u64 here = equal(next, i) & ~negative(size - i - UMP_LEN) & nonzero(kind ^ OPTION_END);
		__u64 match = equal(kind, UMP_TYPE) & equal(length, UMP_LEN);
		__u64 nothing = equal(kind, OPTION_NOTHING);
		__u64 step = nothing + (1 - (nothing | match | negative(length - 2))) * length;

		found |= (here & match) * (sizeof(struct iphdr) + i);
		next += here * step;
	}
	return found;
}

// find_ump sets ump and ump_at, if the packet has the option.
static __always_inline void find_ump(struct __sk_buff *skb, struct packet *p)
{
	__u64 size = p->ip.ihl * 4 - sizeof(p->ip);

	if (size < UMP_LEN || bpf_skb_load_bytes(skb, p->offset + sizeof(p->ip), &p->ump, UMP_LEN))
		return;
	if (p->ump.type == UMP_TYPE && p->ump.length == UMP_LEN) { // where routers put it
		p->ump_at = sizeof(p->ip);
		return;
	}

	__u8 options[MAX_OPTIONS] = {};
	barrier_var(size); // keeps the bounds plain to the verifier
	if (size < UMP_LEN)
		return;
	barrier_var(size);
	if (size > MAX_OPTIONS || bpf_skb_load_bytes(skb, p->offset + sizeof(p->ip), options, size))
		return;
	__u32 at = search(options, size);
	if (!bpf_skb_load_bytes(skb, p->offset + at, &p->ump, UMP_LEN))
		p->ump_at = at;
}

// ump_sum returns what an option adds to the checksum of a header that holds it
// at an offset, which may be odd.
static __always_inline __u16 ump_sum(const union ump *ump, __u32 at)
{
	__u32 sum = fold(ump->words[0] + ump->words[1] + ump->words[2] + ump->words[3]);
	return fold(sum << at % 2 * 8);
}

// resize corrects a header's lengths for an option that comes (1) or goes (-1),
// and the checksum for the lengths.
static __always_inline void resize(struct iphdr *ip, int sign)
{
	__u16 change = bpf_htons((UMP_LEN / 4 << 8) + UMP_LEN);

	ip->ihl += sign * (int)(UMP_LEN / 4);
	ip->tot_len = bpf_htons(bpf_ntohs(ip->tot_len) + sign * (int)UMP_LEN);
	amend(ip, sign > 0 ? change : ~change);
}

// slide moves the options that precede the UMP option, if any do.
static __always_inline bool slide(struct __sk_buff *skb, struct packet *p, __u32 from, __u32 to)
{
	if (p->ump_at == sizeof(p->ip))
		return true;
	void *options = p->scratch;
	__u64 size = p->ump_at - sizeof(p->ip) - 1;
	barrier_var(size); // keeps the bounds plain to the verifier
	size = size % MAX_BEFORE_UMP + 1;
	return !bpf_skb_load_bytes(skb, from, options, size) && !bpf_skb_store_bytes(skb, to, options, size, 0);
}

static __always_inline bool store_ump(struct __sk_buff *skb, const union ump *ump, __u32 at)
{
	return !bpf_skb_store_bytes(skb, ETH_HLEN + at, ump, UMP_LEN, 0);
}

// refill puts the option that arrived, and those before it, where they were. The
// packet has a gap before its first option.
static __always_inline void refill(struct __sk_buff *skb, struct packet *p)
{
	slide(skb, p, OPTIONS_START + UMP_LEN, OPTIONS_START);
	store_ump(skb, &p->ump, p->ump_at);
}

// cut_ump removes the option's bytes. If it fails they are as before.
static __always_inline bool cut_ump(struct __sk_buff *skb, struct packet *p)
{
	if (!slide(skb, p, OPTIONS_START, OPTIONS_START + UMP_LEN))
		return false;
	if (close_gap(skb, UMP_LEN))
		return true;
	refill(skb, p);
	return false;
}

// forget_ump corrects a header for cut_ump.
static __always_inline void forget_ump(struct iphdr *ip, const struct packet *p)
{
	resize(ip, -1);
	amend(ip, ~ump_sum(&p->ump, p->ump_at));
}
