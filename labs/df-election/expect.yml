summary: Three routers on a LAN elect a forwarder, which is outbid and then dies

steps:
  - name: r1 has the best route to the RP, and wins the LAN
    wait:
      - neighbors: {count: 3}
      - df: {rp: 10.255.0.1, winners: [r1:eth2, rp:eth1, rp:eth2, rp:eth3, rp:eth4]}

  - name: h1 and h2 join 239.1.1.1, and only r1 joins the tree
    join: {hosts: [h1, h2], group: 239.1.1.1}
    wait:
      - entry: {at: r1, group: 239.1.1.1, out: [eth1, eth2]}
      - entry: {at: rp, group: 239.1.1.1, out: [eth1, eth4]}

  - name: r1 carries both directions
    send: &both-ways {from: [h1, h2], group: 239.1.1.1, to: [h1, h2], count: 20}
    expect:
      - silence: {link: r2:eth1}
      - silence: {link: r3:eth1}

  - name: A better route moves the role to r2, under traffic
    send:
      from: h1
      group: 239.1.1.1
      to: h2
      count: 10
      rate: 100
      allow:
        lost: 100
        reason: r1 stops at its Pass, and only then does r2 send its Join, which may take 1s
      during:
        - name: r2's metric falls from 30 to 10, below r1's 20
          exec: {node: r2, command: ip route add 10.255.0.1/32 via 10.0.2.1 metric 10}
          wait:
            - messages:
                link: h2:eth1
                in-order:
                  - {type: offer, from: r2}
                  - {type: backoff, from: r1}
                  - {type: pass, from: r1}
            - df: {rp: 10.255.0.1, winners: r2:eth2}
            - entry: {at: r2, group: 239.1.1.1, out: [eth1, eth2]}
            - entry: {at: rp, group: 239.1.1.1, out: [eth2, eth4]}

  - name: r2 carries both directions
    send: *both-ways
    expect:
      - silence: {link: r1:eth1}
      - silence: {link: r3:eth1}

  - name: The forwarder dies without a word, under traffic
    send:
      from: [h1, h2]
      group: 239.1.1.1
      to: [h1, h2]
      count: 10
      rate: 50
      allow:
        lost: 300
        reason: the others notice only when r2's hold time of 4s runs out, and the election and Join may take 2s more
      during:
        - name: r2 is killed, and r1 wins again
          kill: r2
          wait:
            - messages:
                link: h2:eth1
                in-order:
                  - {type: offer, from: r1}
                  - {type: winner, from: r1}
            - df: {rp: 10.255.0.1, winners: r1:eth2}
            - entry: {at: r1, group: 239.1.1.1, out: [eth1, eth2]}
            # The RP keeps r2's Join until that expires.
            - entry: {at: rp, group: 239.1.1.1, out: [eth1, eth2, eth4]}

  - name: r1 carries both directions again
    send: *both-ways
    expect:
      - silence: {link: r3:eth1}
