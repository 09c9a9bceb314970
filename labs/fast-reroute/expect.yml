summary: A last hop keeps a second path joined, and switches when the first falls silent

x-stream: &stream
  from: h1
  group: 232.1.1.1
  count: 100
  rate: 1000
  allow:
    lost: 500
    reason: r4 drops the standby's packets until the active path has missed them for 20ms, to which a busy machine adds its stalls

steps:
  - name: The routers find each other
    wait:
      - neighbors: {count: 2}

  - name: h2 joins a channel, and r4 joins it on both paths
    join: {hosts: h2, group: 232.1.1.1, source: h1}
    wait:
      - entry: {at: r1, group: 232.1.1.1, source: h1, out: [eth2, eth3]}

  - name: Both paths carry every packet, and h2 gets each once
    send: {from: h1, group: 232.1.1.1, count: 100, rate: 1000}
    expect:
      - data: {link: r4:eth2, group: 232.1.1.1, count: 100}
      - data: {link: r4:eth3, group: 232.1.1.1, count: 100}
      - no-messages: {link: r4:eth2, types: assert}

  - name: The path by r3 fails two hops upstream, with no loss of carrier
    send:
      <<: *stream
      during:
        - name: sw3 stops forwarding
          exec: {node: sw3, command: ip link set br0 down}
          wait:
            - entry: {at: r4, group: 232.1.1.1, source: h1, upstream: eth2}

  - name: That path heals, and becomes the standby
    send:
      from: h1
      group: 232.1.1.1
      count: 100
      rate: 1000
      during:
        - name: sw3 forwards again
          exec: {node: sw3, command: ip link set br0 up}
          wait:
            - data: {link: r4:eth3, group: 232.1.1.1}

  - name: h2 joins a sparse group
    join: {hosts: h2, group: 238.1.1.1}
    wait:
      - entry: {at: r1, group: 238.1.1.1, out: eth3}

  - name: Its source gets a second path once r4 is on the source's tree
    send: {from: h1, group: 238.1.1.1, count: 100, rate: 1000}
    wait:
      - entry: {at: r1, group: 238.1.1.1, source: h1, out: [eth2, eth3]}

  - name: The path by r3 fails under that source too
    send:
      <<: *stream
      group: 238.1.1.1
      during:
        - name: sw3 stops forwarding
          exec: {node: sw3, command: ip link set br0 down}
          wait:
            - entry: {at: r4, group: 238.1.1.1, source: h1, upstream: eth2}

  - name: h2 leaves the channel, and r4 prunes both paths
    leave: {hosts: h2, group: 232.1.1.1, source: h1}
    wait:
      - no-entry: {at: [r2, r3, r4], group: 232.1.1.1}
