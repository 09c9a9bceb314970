interfaces:
  eth1: {address: fe80::3/64} # to r2
  eth2: {address: 2001:db8:3::1/64, mld: {last-member-query-interval: 100ms}} # to h3, and the RP of ff7e:140:2001:db8:3::/96
routes:
  - {prefix: 2001:db8::/32, via: fe80::2%eth1}
embedded-rp: true
