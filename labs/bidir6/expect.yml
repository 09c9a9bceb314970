summary: One shared IPv6 tree across five eBGP routers, whose links have only link-local addresses

steps:
  - name: BGP converges, and every link elects its designated forwarder
    wait:
      - bgp: {state: established}
      - rpf: {at: [r2, r3, r4, r5], address: 2001:db8:ff::1, interface: eth1}
      - rpf: {at: r4, address: 2001:db8:ff::1, next-hop: fe80::2}
      - df:
          rp: 2001:db8:ff::1
          winners: [r1:eth1, r1:eth2, r1:eth3, r2:eth2, r2:eth3, r3:eth2, r4:eth3, r4:eth4, r5:eth2, r5:eth3]

  - name: h1, h2 and h3 join ff15::1:1, and the tree grows toward the RP
    join: {hosts: [h1, h2, h3], group: ff15::1:1}
    wait: &tree
      - entry: {at: r4, group: ff15::1:1, out: [eth1, eth3]}
      - entry: {at: r2, group: ff15::1:1, out: [eth1, eth2, eth3]}
      - entry: {at: r1, group: ff15::1:1, out: [eth1, eth3]}
      - no-entry: {at: [r3, r5], group: ff15::1:1}

  - name: A new sender's very first packet arrives, over a branch with no group state
    send: {from: source, group: ff15::1:1, to: [h1, h2, h3], count: 20}
    expect: &state
      - entries: {at: [r1, r2, r4], count: 2} # the range and the group
      - entries: {at: [r3, r5], count: 1} # the range alone
      - silence: {link: idle:eth1}

  - name: 100 senders add no forwarding entry
    send: {from: source, sources: 100, group: ff15::1:1, to: [h1, h2, h3], count: 2, rate: 500}
    expect: *state

  - name: The members all send at once
    send: {from: [h1, h2, h3], group: ff15::1:1, to: [h1, h2, h3], count: 20}
    expect:
      - silence: {link: idle:eth1}

  - name: What is sent from a link-local address stays on its link
    send: {from: idle, group: ff15::1:1, to: []}
    expect:
      - data: {link: idle:eth1, count: 20}
      - silence: {link: r4:eth1}

  - name: r4 loses its link to r2, and joins through r5 and r3
    exec: {node: r4, command: ip link set eth1 down}
    wait:
      - entry: {at: r4, group: ff15::1:1, out: [eth2, eth3]}
      - entry: {at: [r5, r3], group: ff15::1:1, out: [eth1, eth2]}
      - entry: {at: r2, group: ff15::1:1, out: [eth1, eth3]}
      - entry: {at: r1, group: ff15::1:1, out: [eth1, eth2, eth3]}

  - name: Every packet arrives over the other path
    send: {from: [h1, h2, h3, source], group: ff15::1:1, to: [h1, h2, h3], count: 20}
    expect:
      - silence: {link: idle:eth1}

  - name: The link returns, and the tree moves back
    exec: {node: r4, command: ip link set eth1 up}
    wait: *tree

  - name: Everyone leaves, and the group's state goes
    leave: {hosts: [h1, h2, h3], group: ff15::1:1}
    wait:
      - no-entry: {group: ff15::1:1}
    expect:
      - entries: {count: 1}
