# One router that carries multicast between two networks, as its own rendezvous
# point. Every key is described in docs/reference/configuration.md.
#
# After a change:
#   phloem check /etc/phloem/phloem.yml && sudo systemctl restart phloem

interfaces:
  # The rendezvous point's address, which Phloem adds. Choose one that is free.
  lo: {address: 10.255.0.1/32}
  # The links to route between. They keep the addresses that they have.
  eth1: {}
  eth2: {}

groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
