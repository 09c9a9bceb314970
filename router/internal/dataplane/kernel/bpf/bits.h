// Arithmetic without branches.
//
// The verifier follows every path through every turn of a loop. So the loop
// over outputs is a single one with no branch but its exits: otherwise loading
// takes seconds, or fails.

#define GOLDEN 0x9e3779b97f4a7c15 // a multiplier for hashes

static __always_inline __u64 negative(__s64 n)
{
	barrier_var(n); // or the compiler may turn the shift into a branch
	__u64 sign = (__u64)n >> 63;
	barrier_var(sign);
	return sign;
}

static __always_inline __u64 nonzero(__u64 n)
{
	return negative(n | -n);
}

static __always_inline __u64 equal(__u64 a, __u64 b)
{
	return 1 - nonzero(a ^ b);
}

// only returns word number index of the set that holds nothing but a slot.
static __always_inline __u64 only(__u64 slot, __u64 index)
{
	return equal(slot / 64, index) << slot % 64;
}

// lowest_bit counts the zeros below the lowest one.
static __always_inline __u32 lowest_bit(__u64 word)
{
	__u64 n = ~word & (word - 1);

	n -= n >> 1 & 0x5555555555555555;
	n = (n & 0x3333333333333333) + (n >> 2 & 0x3333333333333333);
	return ((n + (n >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}

// A cursor walks a set of ports.
struct cursor {
	struct port_set set;
	__u64 pending; // a bit for each word that is neither empty nor begun
	__u64 index, rest; // the current word, and what is left of it
};

static __always_inline void fill(struct cursor *c, __u64 index, __u64 word)
{
	c->set.words[index] = word;
	c->pending |= nonzero(word) << index;
}

static __always_inline bool more(const struct cursor *c)
{
	return c->pending | c->rest;
}

static __always_inline __u32 next(struct cursor *c)
{
	__u64 advance = nonzero(c->rest) - 1; // all ones, or zero

	c->index = ((c->index & ~advance) | (lowest_bit(c->pending) & advance)) % WORDS;
	c->rest |= c->set.words[c->index] & advance;
	c->pending &= c->pending + advance;

	__u32 slot = c->index * 64 + lowest_bit(c->rest);
	c->rest &= c->rest - 1;
	return slot;
}

static __always_inline __u64 mix(__u64 digest, __u64 word)
{
	digest = (digest ^ word) * GOLDEN;
	return digest ^ digest >> 32;
}

// fold reduces a one's complement sum to 16 bits.
static __always_inline __u16 fold(__u32 sum)
{
	sum = (sum >> 16) + (sum & 0xffff);
	return (sum >> 16) + sum;
}
