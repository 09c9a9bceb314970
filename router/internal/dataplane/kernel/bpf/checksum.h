// Finishing a UDP checksum that the sender left to a network card.
//
// Inside a Register nothing else would: a veth passes the packet on as it is, and
// an RP of Linux's own then takes the checksum for a finished one.

#define MAX_FINISHED (20 * SCRATCH_SIZE)

// is_offloaded asks whether the kernel has yet to finish the packet's checksum, by
// a helper that changes nothing if so. It spoils the destination MAC.
static __always_inline bool is_offloaded(struct __sk_buff *skb)
{
	__u16 field = 1;

	return bpf_skb_store_bytes(skb, 0, &field, 2, 0) || bpf_l4_csum_replace(skb, 0, 0, 1, 2) ||
	       bpf_skb_load_bytes(skb, 0, &field, 2) || field == 1;
}

// forget_offload makes the kernel drop that debt, or it would sum the finished
// checksum again. It does so once the headers have been moved past the start of
// what is to be summed, so some bytes are cut out and put back.
static __always_inline bool forget_offload(struct __sk_buff *skb, void *saved)
{
	__u64 size = skb->len - OPTIONS_START;

	// A packet that is too short for the cut gets padding, which is not put back.
	if (size < MAX_GAP && bpf_skb_change_tail(skb, OPTIONS_START + MAX_GAP, 0))
		return false;
	if (size > MAX_GAP)
		size = MAX_GAP;
	barrier_var(size); // keeps the bounds plain to the verifier
	size = (size - 1) % 64 + 1;
	if (bpf_skb_load_bytes(skb, OPTIONS_START, saved, size))
		return false;
	bool cut = close_gap(skb, MAX_GAP);
	if (cut && !open_gap(skb, size))
		return false; // for want of memory, and the packet now fails its length check
	return !bpf_skb_store_bytes(skb, OPTIONS_START, saved, size, 0) && cut && !is_offloaded(skb);
}

// sum_between adds up at most MAX_FINISHED bytes of the frame.
static __always_inline __u16 sum_between(struct __sk_buff *skb, __u32 offset, __u32 end, __be32 *buffer)
{
	__u32 sum = 0;

#pragma nounroll
	for (int i = 0; i < MAX_FINISHED / SCRATCH_SIZE && offset < end; i++) {
		__u64 last = end - offset - 1;
		last = (last | (negative(last - SCRATCH_SIZE) - 1)) % SCRATCH_SIZE;
		barrier_var(last); // keeps the bounds plain to the verifier
		buffer[last / 4] = 0;
		bpf_skb_load_bytes(skb, offset, buffer, last + 1);
		sum = bpf_csum_diff(NULL, 0, buffer, (last | 3) + 1, sum);
		offset += SCRATCH_SIZE;
	}
	return fold(sum);
}

static __always_inline __u16 pseudo_sum(const ip_header *ip, __u8 protocol, __be16 length)
{
	return fold(addresses_sum(ip) + bpf_htons(protocol) + length);
}

// pim_pseudo_sum is zero in IPv4, where PIM has no pseudo-header (RFC 7761, section 4.9).
static __always_inline __u16 pim_pseudo_sum(const ip_header *ip, __u16 length)
{
	return IPV6 ? pseudo_sum(ip, IPPROTO_PIM, bpf_htons(length)) : 0;
}

// finish_checksum reports whether the packet, of at most MAX_FINISHED bytes, is left with
// a finished checksum. An unfinished field holds the sum of the pseudo-header. If a finished
// one happens to, computing it again changes nothing.
static __noinline bool finish_checksum(struct __sk_buff *skb, struct packet *p)
{
	const ip_header *ip = &p->ip;
	__u32 udp = ETH_HLEN + payload(p).start, at = udp + __builtin_offsetof(struct udphdr, check);
	__u16 length = bpf_htons(length_of(ip) - payload(p).start), field;
	__u16 pseudo = pseudo_sum(ip, IPPROTO_UDP, length);
	bool offloaded = is_offloaded(skb);

	if (payload(p).protocol != IPPROTO_UDP || is_fragment(payload(p)) || bpf_skb_load_bytes(skb, at, &field, 2) || field != pseudo)
		return !offloaded;
	if (offloaded && !forget_offload(skb, p->scratch))
		return false;
	field = (__u16)~sum_between(skb, udp, skb->len, p->scratch) ?: 0xffff;
	return !bpf_skb_store_bytes(skb, at, &field, 2, BPF_F_RECOMPUTE_CSUM);
}
