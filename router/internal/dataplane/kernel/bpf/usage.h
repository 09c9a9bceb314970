// Counting for an entry, in one of three stores that the number of its usage tells apart.
//
// The first few are each processor's own. Any others are shared. If the daemon can, it gives an entry the usage in
// its group's first place in the flow cache, so that a packet touches no second line. The rest are in pages.

#define IN_FLOW_CACHE 0x80000000

static __always_inline void *flow_array(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&flows, &zero);
}

static __always_inline struct usage *shared_usage(__u32 number)
{
	__u32 index = number >> USAGE_PAGE_BITS;
	void *array;

	if (number & IN_FLOW_CACHE) {
		index = number & ~IN_FLOW_CACHE;
		return (array = flow_array()) ? bpf_map_lookup_elem(array, &index) : NULL;
	}
	array = bpf_map_lookup_elem(&usage_pages, &index);
	index = number & ((1 << USAGE_PAGE_BITS) - 1);
	return array ? bpf_map_lookup_elem(array, &index) : NULL;
}

// charge leaves the time alone if now is zero.
static __always_inline void charge(__u32 number, __u64 packets, __u64 bytes, __u64 now)
{
	struct usage *usage = bpf_map_lookup_elem(&few_usages, &number);

	if (usage) {
		usage->packets += packets;
		usage->bytes += bytes;
	} else if ((usage = shared_usage(number))) {
		__sync_fetch_and_add(&usage->packets, packets);
		__sync_fetch_and_add(&usage->bytes, bytes);
	} else {
		return;
	}
	if (now)
		usage->at = now;
}
