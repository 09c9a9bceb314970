interfaces:
  eth1: # to r1, from which no packet is of this link's own networks, so none is raised again
    address: [10.0.12.2/24, 2001:db8:0:12::2/64]
    raise-ttl: {groups: [239.255.255.250, ff05::c], to: 3}
  eth2: # to nas
    address: [10.3.0.1/24, 2001:db8:3::1/64]
    raise-ttl: {groups: [239.255.255.250, ff05::c], to: 3}
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.12.1}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:12::1}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::1}
