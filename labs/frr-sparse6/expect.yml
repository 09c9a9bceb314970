summary: IPv6 sparse mode round a ring, with FRR and Phloem each as first hop, RP, transit and last hop

steps:
  - name: BGP and PIM come up between FRR and Phloem
    timeout: 90s
    wait:
      - bgp: {state: established}
      - neighbors: {count: 2}
      - rp: {group: ff1e:2::1, rp: 2001:db8:ff::2}
      - rp: {group: ff1e:3::1, rp: 2001:db8:ff::3}
      - rpf: {at: [f4, p3], address: 2001:db8:ff::2, interface: eth1}
      - rpf: {at: [p1, f2], address: 2001:db8:ff::3, interface: eth2}
      - rpf: {at: f4, address: 2001:db8:ff::3, interface: eth1}
      - rpf: {at: [p1, p3], address: 2001:db8:2::10, interface: eth1}
      - rpf: {at: f2, address: 2001:db8:1::10, interface: eth1}
      - rpf: {at: f4, address: 2001:db8:1::10, interface: eth2}

  - name: h1 joins at Phloem, through FRR, toward Phloem's RP
    join: {hosts: h1, group: ff1e:3::1}
    wait:
      - entry: {at: p1, group: ff1e:3::1, upstream: eth2, out: eth3}
      - entry: {at: f4, group: ff1e:3::1, upstream: eth1, out: eth2}
      - entry: {at: p3, group: ff1e:3::1, out: eth2}

  # It goes alone, because FRR can drop what follows it while it sets the source up.
  - name: h2's first packet arrives, in FRR's Register and down the shared tree
    send: {from: h2, group: ff1e:3::1, count: 1, size: 1452}
    wait:
      - messages: {link: p3:eth1, in-order: {type: register, from: f2}}
      - data: {link: p1:eth2}
      - entry: {at: f2, group: ff1e:3::1, source: h2, register: join}

  - name: The RP stops the Registers and p1 switches to the source tree, under traffic
    send: {from: h2, group: ff1e:3::1, rate: 20, size: 1452}
    wait:
      - messages: {link: p3:eth1, in-order: [{type: register, from: f2}, {type: register-stop, from: p3}]}
      - messages: {link: p1:eth2, in-order: {type: rpt-prune, from: p1}}
      - entry: {at: p1, group: ff1e:3::1, source: h2, tree: source, upstream: eth1, out: eth3}
      - entry: {at: f2, group: ff1e:3::1, source: h2, register: prune, out: eth1}
    expect:
      - data: {link: p1:eth2}

  - name: The source tree alone carries h2's packets
    send: {from: h2, group: ff1e:3::1, rate: 50, size: 1452}
    expect:
      - silence: {link: p1:eth2}
      - no-messages: {link: p3:eth1, types: register}

  - name: h4 joins at FRR, through Phloem, toward FRR's RP
    join: {hosts: h4, group: ff1e:2::1}
    wait:
      - entry: {at: f4, group: ff1e:2::1, upstream: eth1, out: eth3}
      - entry: {at: [p3, f2], group: ff1e:2::1, out: eth2}

  - name: Phloem registers h1, and f4 switches to the source tree
    send:
      from: h1
      group: ff1e:2::1
      count: 12
      rate: 5
      allow:
        lost: 2
        reason: >-
          FRR as RP throws away the packet in a Register, which is the first; as last hop it leaves the shared tree before
          the source tree delivers, which can cost one more
    wait:
      - messages: {link: p1:eth1, in-order: [{type: register, from: p1}, {type: register-stop, from: f2}]}
      - messages: {link: f4:eth1, in-order: {type: rpt-prune, from: f4}}
      - entry: {at: f4, group: ff1e:2::1, source: h1, tree: source, upstream: eth2, out: eth3}
      - entry: {at: [p3, f2], group: ff1e:2::1, source: h1, out: []}
      # As RP, FRR stays joined to a source whose packets it no longer passes on.
      - entry: {at: p1, group: ff1e:2::1, source: h1, register: prune}
    expect:
      - data: {link: f4:eth1}

  - name: The source tree alone carries h1's packets
    send: {from: h1, group: ff1e:2::1, rate: 50}
    expect:
      - silence: {link: f4:eth1}
      - no-messages: {link: p1:eth1, types: register}
