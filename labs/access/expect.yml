summary: A passive link with immediate leave and a limit on groups serves two viewers

steps:
  - name: The routers elect their forwarders
    wait:
      - df: {rp: 10.255.0.1, winners: [r1:eth1, r1:eth2, r2:eth2]}
      - df: {rp: 2001:db8:ff::1, winners: [r1:eth1, r1:eth2, r2:eth2]}

  - name: Both viewers watch channel 1
    part: IPv4
    join: {hosts: [tv1, tv2], group: 239.1.1.1}
    wait:
      - member: {at: r2, interface: eth2, group: 239.1.1.1, leave: immediate}
      - entry: {at: r1, group: 239.1.1.1, out: eth1}

  - name: tv1 records channel 2
    part: IPv4
    join: {hosts: tv1, group: 239.1.1.2}
    wait:
      - entry: {at: r1, group: 239.1.1.2, out: eth1}

  - name: tv2 asks for channel 3 too
    part: IPv4
    join: {hosts: tv2, group: 239.1.1.3}

  - name: It is refused, as the link has its two groups
    part: IPv4
    send: {from: feed, group: 239.1.1.3, to: []}
    expect:
      - silence: {link: r2:eth2}

  - name: Channel 2 has not been evicted
    part: IPv4
    send: {from: feed, group: 239.1.1.2}

  - name: tv1 leaves channel 1
    part: IPv4
    leave: {hosts: tv1, group: 239.1.1.1}

  - name: tv2 keeps it
    part: IPv4
    send: {from: feed, group: 239.1.1.1, to: tv2, count: 100}

  - name: tv2 leaves it too, and gets channel 3 in its place
    part: IPv4
    leave: {hosts: tv2, group: 239.1.1.1}
    timeout: 8s
    wait:
      - no-entry: {at: r2, group: 239.1.1.1}
      - entry: {at: r1, group: 239.1.1.3, out: eth1}

  - name: Channel 3 arrives
    part: IPv4
    send: {from: feed, group: 239.1.1.3}

  - name: Channel 1 no longer loads the link
    part: IPv4
    send: {from: feed, group: 239.1.1.1, to: []}
    expect:
      - silence: {link: r2:eth2}

  - name: Both viewers watch channel 1
    part: IPv6
    join: {hosts: [tv1, tv2], group: ff05::1:1}
    wait:
      - member: {at: r2, interface: eth2, group: ff05::1:1, leave: immediate}
      - entry: {at: r1, group: ff05::1:1, out: eth1}

  - name: tv1 records channel 2
    part: IPv6
    join: {hosts: tv1, group: ff05::1:2}
    wait:
      - entry: {at: r1, group: ff05::1:2, out: eth1}

  - name: tv2 asks for channel 3 too
    part: IPv6
    join: {hosts: tv2, group: ff05::1:3}

  - name: It is refused, as the link has its two groups
    part: IPv6
    send: {from: feed, group: ff05::1:3, to: []}
    expect:
      - silence: {link: r2:eth2}

  - name: Channel 2 has not been evicted
    part: IPv6
    send: {from: feed, group: ff05::1:2}

  - name: tv1 leaves channel 1
    part: IPv6
    leave: {hosts: tv1, group: ff05::1:1}

  - name: tv2 keeps it
    part: IPv6
    send: {from: feed, group: ff05::1:1, to: tv2, count: 100}

  - name: tv2 leaves it too, and gets channel 3 in its place
    part: IPv6
    leave: {hosts: tv2, group: ff05::1:1}
    timeout: 8s
    wait:
      - no-entry: {at: r2, group: ff05::1:1}
      - entry: {at: r1, group: ff05::1:3, out: eth1}

  - name: Channel 3 arrives
    part: IPv6
    send: {from: feed, group: ff05::1:3}

  - name: Channel 1 no longer loads the link
    part: IPv6
    send: {from: feed, group: ff05::1:1, to: []}
    expect:
      - silence: {link: r2:eth2}

  - name: r2 stops, and says goodbye to r1 alone
    stop: r2
    wait:
      - messages: {link: r1:eth1, in-order: {type: hello}}
    expect:
      - no-messages: {link: switch:eth1, types: [hello, join-prune, offer, winner]}
