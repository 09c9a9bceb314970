summary: Source-specific IPv6 trees with no RP, for MLDv2 hosts and for a mapped MLDv1 host

x-only-source-trees: &only-source-trees
  no-messages: {link: r2:eth2, types: [shared-join, shared-prune, rpt-join, rpt-prune]}
x-no-registers: &no-registers
  no-messages: {link: r2:eth1, types: [register, null-register]}

steps:
  - name: The routers find each other, and the kernel's routes
    wait:
      - neighbors: {at: [r1, r3, r4], count: 1}
      - neighbors: {at: r2, count: 3}
      - rpf: {at: [r2, r3], address: 2001:db8:1::10, interface: eth1}
      - rpf: {at: [r1, r4], address: 2001:db8:ff::2, interface: eth1}
      - rpf: {at: r2, address: 2001:db8:4::10, interface: eth3}

  - name: any asks for every source of ff3e::8000:1, which SSM does not offer
    join: {hosts: any, group: ff3e::8000:1}
    expect: [*only-source-trees]

  - name: h1 asks for one source, and the Join goes straight toward it
    join: {hosts: h1, group: ff3e::8000:1, source: wanted}
    wait:
      - entry: {at: r1, group: ff3e::8000:1, source: wanted, mode: ssm, out: eth1}
    expect:
      - messages: {link: r2:eth2, in-order: {type: source-join, from: r3}}
      - *only-source-trees

  - name: The MLDv1 host joins, and r3 supplies the source
    join: {hosts: old, group: ff3e::8000:1}
    wait:
      - entry: {at: r3, group: ff3e::8000:1, source: wanted, out: [eth2, eth3]}

  - name: Both get every packet from the first, with no Register
    send: {from: wanted, group: ff3e::8000:1, to: [h1, old], count: 200, rate: 1000}
    expect:
      - silence: {link: any:eth1}
      - *no-registers
      - *only-source-trees

  - name: Another source of the same group gets no further than its own link
    send: {from: other, group: ff3e::8000:1, to: []}
    expect:
      - silence: {link: r1:eth1}
      - no-entry: {group: ff3e::8000:1, source: other}
      - *no-registers

  - name: h1 joins a channel in the configured range ff1e::/16
    join: {hosts: h1, group: ff1e::1, source: other}
    wait:
      - entry: {at: r1, group: ff1e::1, source: other, mode: ssm, out: eth1}

  - name: That range works alike
    send: {from: other, group: ff1e::1}
    expect: [*no-registers, *only-source-trees]

  - name: r4 registers a source in that range, and the RP stops it
    send: {from: stray, group: ff1e::1, to: [], count: 5}
    wait:
      - entry: {at: r4, group: ff1e::1, source: stray, register: prune}
    expect:
      - messages: {link: r4:eth1, in-order: [{type: register}, {type: register-stop}]}
      - silence: {link: r2:eth2}
      - no-entry: {at: r2, group: ff1e::1, source: stray}

  - name: h1 leaves
    leave: {hosts: h1, group: ff3e::8000:1, source: wanted}
    wait:
      - entry: {at: r3, group: ff3e::8000:1, source: wanted, out: eth3}

  - name: The MLDv1 host leaves, and the tree is gone
    leave: {hosts: old, group: ff3e::8000:1}
    wait:
      - no-entry: {group: ff3e::8000:1}
    expect: [*only-source-trees]
