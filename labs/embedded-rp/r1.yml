interfaces:
  eth1: {address: fe80::1/64} # to r2
  eth2: {address: 2001:db8:1::1/64, mld: {last-member-query-interval: 100ms}} # to h1
routes:
  - {prefix: 2001:db8::/32, via: fe80::2%eth1}
embedded-rp: true
