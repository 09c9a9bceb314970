summary: Two RPs share an address, lose no first packet, and one of them dies

steps:
  - name: The routers find each other
    wait:
      - neighbors: {at: [r1, r4], count: 2}
      - neighbors: {at: [r2, r3], count: 3}
      - neighbors: {at: [r1, r4], count: 2, family: ipv6}
      - neighbors: {at: [r2, r3], count: 3, family: ipv6}

  - name: h4 joins an IPv4 group
    join: {hosts: h4, group: 239.1.1.1}

  - name: h4 joins an IPv6 group, and both shared trees end at r3
    join: {hosts: h4, group: ff1e::1}
    wait:
      - entry: {at: r3, group: 239.1.1.1, out: eth4}
      - entry: {at: r3, group: ff1e::1, out: eth4}
    expect:
      - no-entry: {at: r2, group: 239.1.1.1}

  - name: h1's first packets arrive, although r1 registers them with r2
    send: {from: h1, group: [239.1.1.1, ff1e::1], count: 200}
    wait:
      - entry: {at: r1, group: 239.1.1.1, source: h1, register: prune}
      - entry: {at: r1, group: ff1e::1, source: h1, register: prune}
    expect:
      - messages: {link: r2:eth3, group: 239.1.1.1, in-order: [{type: register, from: r2}, {type: register-stop, from: r3}]}
      - messages: {link: r2:eth3, group: ff1e::1, in-order: [{type: register, from: r2}, {type: register-stop, from: r3}]}
      - no-messages: {link: r1:eth3, types: register}

  - name: So do those of h2, whose DR is the RP r2
    send: {from: h2, group: [239.1.1.1, ff1e::1], count: 200}

  - name: h1 starts on two more groups, which have no member
    send: {from: h1, group: [239.2.2.2, ff1e::2], to: []}
    wait:
      - entry: {at: r1, group: 239.2.2.2, source: h1, register: prune}
      - entry: {at: r1, group: ff1e::2, source: h1, register: prune}

  - name: r2 dies
    kill: r2

  - name: r1's route moves to r3
    exec: {node: r1, command: ip link set eth2 down}
    wait:
      - rpf: {at: r1, address: 10.254.0.1, interface: eth3}
      - rpf: {at: r1, address: 2001:db8:fe::1, interface: eth3}

  - name: h4 joins one of those groups
    join: {hosts: h4, group: 239.2.2.2}

  - name: h4 joins the other, and r3 knows their source with no further Register
    join: {hosts: h4, group: ff1e::2}
    wait:
      - entry: {at: r1, group: 239.2.2.2, source: h1, out: eth3}
      - entry: {at: r1, group: ff1e::2, source: h1, out: eth3}

  - name: Their packets arrive
    send: {from: h1, group: [239.2.2.2, ff1e::2], count: 100}
    expect:
      - no-messages: {link: r1:eth3, types: register}
