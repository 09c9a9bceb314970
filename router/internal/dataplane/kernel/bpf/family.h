// The program is compiled once for each family, with IPV6 as 0 or 1. These are the types that differ.
// What differs in reading and writing a header is in ipv4.h and ipv6.h.

#if IPV6

typedef struct {
	__be32 words[4];
} ip_address;

// The fields that IPv4 has too are named as there.
typedef struct {
	__be32 start; // the version, the traffic class and the flow label
	__be16 payload_len;
	__u8 protocol, ttl;
	ip_address saddr, daddr;
} ip_header;

#define FRAME_TYPE ETH_P_IPV6

#else

typedef __be32 ip_address;
typedef struct iphdr ip_header;

#define FRAME_TYPE ETH_P_IP

#endif

#define ADDRESS_BITS (8 * sizeof(ip_address))
#define ECN_BITS 3
#define REGISTER_TTL 64

// A payload is what follows a packet's options or extension headers, as package ipheader defines it.
struct payload {
	__u32 start;
	__u32 id; // of the datagram
	__u16 offset, more; // each is zero unless it makes the packet a fragment
	__u8 protocol;
};
