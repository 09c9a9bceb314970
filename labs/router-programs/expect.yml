summary: Programs on the routers send and join, on the loopback and on a LAN, in both families

steps:
  - name: The routers find each other
    wait:
      - neighbors: {at: r2, count: 2}
      - neighbors: {at: r2, family: ipv6, count: 2}

  - join: {hosts: [r1, r3, h2], group: 239.1.1.1}
    wait:
      - entry: {at: r2, group: 239.1.1.1, out: [eth1, eth2, eth3]}

  - join: {hosts: [r1, r3, h2], group: ff05::1:1}
    wait:
      - entry: {at: r2, group: ff05::1:1, out: [eth1, eth2, eth3]}

  - join: {hosts: [r1, r3, h2], group: 238.1.1.1}
    wait:
      - entry: {at: r2, group: 238.1.1.1, out: [eth1, eth2, eth3]}

  - join: {hosts: [r1, r3, h2], group: ff08::1:1}
    wait:
      - entry: {at: r2, group: ff08::1:1, out: [eth1, eth2, eth3]}

  - name: Each program and h2 get every packet once, in bidirectional and in sparse mode
    send: {from: [r1, r3, h2, h3], group: [239.1.1.1, ff05::1:1, 238.1.1.1, ff08::1:1], rate: 50}

  - name: The programs leave 239.1.1.1, and their routers prune the tree
    leave: {hosts: [r1, r3], group: 239.1.1.1}
    wait:
      - entry: {at: r2, group: 239.1.1.1, out: eth3}

  - name: The programs leave ff05::1:1, and their routers prune the tree
    leave: {hosts: [r1, r3], group: ff05::1:1}
    wait:
      - entry: {at: r2, group: ff05::1:1, out: eth3}

  - name: They need not be members to send
    send: {from: [r1, r3], group: [239.1.1.1, ff05::1:1]}
