interfaces:
  eth1: {address: fe80::3/64} # to r2
  eth2: {address: 2001:db8:3:1::1/64, mld: {last-member-query-interval: 100ms}} # to h1
  eth3: {address: 2001:db8:3:2::1/64, mld: {last-member-query-interval: 100ms}} # to old
  eth4: {address: 2001:db8:3:3::1/64} # to any
groups:
  - {range: ff00::/8, mode: sparse, rp: 2001:db8:ff::2}
  - {range: ff1e::/16, mode: ssm}
ssm-map:
  - {range: ff3e::8000:0/112, sources: 2001:db8:1::10}
