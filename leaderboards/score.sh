#!/usr/bin/env bash
# Score every built-in detector on every frozen set, then rebuild the tables. Run it again to resume.
set -euo pipefail
cd "$(dirname "$0")/.."

score() {
  mimobench evaluate --detector "$1" --dataset "$2" "${@:3}" -o leaderboards/results --force >/dev/null
}

r16=rayleigh-64x32-qam16 r64=rayleigh-64x32-qam64 big16=rayleigh-128x64-qam16 big64=rayleigh-128x64-qam64
cor=correlated-64x32-qam16 bigcor=correlated-128x64-qam16 uma=uma-64x32-qam16 umi=umi-64x32-qam16
csi15=csi15-64x32-qam16 csi20=csi20-64x32-qam16 student=student-t-64x32-qam16 laplace=laplace-64x32-qam16

score bound,zf,mmse,vblast,ep all
score amp,lama,oamp,kbest all
score mmse,oampnet,mmnet-iid,amic-net,detnet all
score mmse,channelnet-mlp,channelnet-conv all
score mmse,oamp,oampnet,ep,kbest $csi15,$csi20 --csi-aware

# The slow detectors get fewer vectors, at the points around their targets.
score re-mimo $r16,$laplace --snr 12:17 --max-vectors 8192
score re-mimo $cor --snr 16:24 --max-vectors 8192
score re-mimo $csi15,$student --max-vectors 8192
score re-mimo $csi20 --snr 14:20 --max-vectors 8192
score mmse,re-mimo $r64,$big16,$big64,$bigcor,$uma,$umi

score amp-gnn $r16,$laplace --snr 13:17 --max-vectors 4096
score amp-gnn $r64 --snr 20:23 --max-vectors 4096
score amp-gnn $big16 --snr 14:16 --max-vectors 2048
score amp-gnn $big64 --snr 20:22 --max-vectors 2048
score amp-gnn $cor --snr 16:24:2 --max-vectors 2048
score amp-gnn $bigcor --snr 18:24:2 --max-vectors 1024
score amp-gnn $uma,$umi --snr 22:32:2 --max-vectors 1024
score amp-gnn $csi15 --snr 16:22:2 --max-vectors 2048
score amp-gnn $csi20 --snr 15:18 --max-vectors 4096
score amp-gnn $student --snr 16:22:2 --max-vectors 4096
score amp-gnn $csi15 --snr 16:20:2 --max-vectors 2048 --csi-aware
score amp-gnn $csi20 --snr 15:18 --max-vectors 4096 --csi-aware

score mmnet $r16,$laplace --snr 14:16 --max-vectors 2048
score mmnet $r64 --snr 20:22 --max-vectors 2048
score mmnet $big16 --snr 14:16 --max-vectors 512
score mmnet $big64 --snr 20:22 --max-vectors 512
score mmnet $cor --snr 18:21 --max-vectors 2048
score mmnet $bigcor --snr 18:20 --max-vectors 512
score mmnet $uma,$umi --snr 20:30:2 --max-vectors 2048
score mmnet $csi15 --snr 16:22:2 --max-vectors 1024
score mmnet $csi20 --snr 15:18 --max-vectors 2048
score mmnet $student --snr 16:22:2 --max-vectors 1024

# Where most searches would spend the whole default budget, ml gets a smaller one, or starts at a higher SNR.
score ml $r16,$r64,$laplace,$csi20
score ml $big16 --snr 14:16 --max-vectors 8192
score ml $cor --snr 15:20
score 'ml[nodes=1e7]' $big64 --snr 20:22 --max-vectors 3072
score 'ml[nodes=1e6]' $bigcor --snr 16:18 --max-vectors 1024
score 'ml[nodes=3e6]' $uma,$umi --snr 16:20 --max-vectors 4096
score 'ml[nodes=3e6]' $csi15 --snr 14:22:2
score 'ml[nodes=1e6]' $student --snr 14:24:2 --max-vectors 8192

# The paper's study of width and depth, on equal budgets.
for size in 10,20 20,20 20,10 5,20 10,10; do
  d=${size%,*} l=${size#*,}
  score "channelnet-mlp[features=$d,iterations=$l,weights=study-d$d-l$l]" $r64 --snr 19:25
done

# Times differ from run to run, so they are taken only when their files are absent.
timed=zf,vblast,amp,lama,oamp,ep,kbest,ml,channelnet-mlp,channelnet-conv,oampnet,detnet,amp-gnn,re-mimo,mmnet-iid,mmnet,amic-net
[ -f leaderboards/results/complexity-qam16.json ] ||
  mimobench complexity --detector $timed --qam 16 --sizes 64x32,128x64 -o leaderboards/results/complexity-qam16.json
[ -f leaderboards/results/complexity-qam64.json ] ||
  mimobench complexity --detector "$timed,detnet[size=published],re-mimo[size=published]" -o leaderboards/results/complexity-qam64.json

mimobench leaderboard -o leaderboards --force
mimobench evaluate --detector mmse,vblast,amp,channelnet-mlp,ep,ml,bound --plot docs/rayleigh.png --force >/dev/null
