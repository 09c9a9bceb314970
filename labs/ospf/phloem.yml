# The same for every router: FRR gives the interfaces their addresses, and OSPF the routes.
interfaces:
  lan:
  "to-*":
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
