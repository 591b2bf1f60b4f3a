#!/usr/bin/env bash
# Play an HLS video through the testbed while the player's base station is killed, and compare its frames
# with those of the files. It needs edgecache, ffmpeg and curl on the PATH.
#
#     examples/hls/play.sh [FOLDER [SECONDS]]
set -euo pipefail
folder=${1:-results/hls}
seconds=${2:-12}
live=$folder/run
export no_proxy=127.0.0.1

mkdir -p "$folder/video"
echo "Making a video of $seconds s in $folder/video"
ffmpeg -nostdin -loglevel error -y -f lavfi -i "testsrc2=size=320x180:rate=25:duration=$seconds" \
    -c:v libx264 -preset ultrafast -g 25 -f hls -hls_time 1 -hls_playlist_type vod "$folder/video/index.m3u8"

echo "Starting the testbed; its output is in $folder/run.log"
edgecache run "$(dirname "$0")/scenario.toml" --set "workload.library=$folder/video" \
    --keep --http 0 --out "$live" --force >"$folder/run.log" 2>&1 &
testbed=$!
trap 'kill $testbed 2>/dev/null || true' EXIT
until grep -qs "stays up" "$folder/run.log"; do
    kill -0 $testbed 2>/dev/null || { cat "$folder/run.log" >&2; exit 1; }
    sleep 0.2
done
playlist=$(sed -n 's/.*"http": "\([^"]*\)".*/\1/p' "$live/cluster.json")/users/u00/index.m3u8

served_by() { curl --silent --show-error --fail --head "$playlist" | tr -d '\r' | sed -n 's/^X-Served-By: //p'; }
station=$(served_by)

echo "Playing $playlist, which $station serves"
ffmpeg -nostdin -loglevel error -y -re -i "$playlist" -f framemd5 "$folder/played.md5" &
player=$!
sleep $((seconds / 4))
edgecache fault "$live" kill "$station"
wait $player
echo "The player is now served by $(served_by)"

kill $testbed
wait $testbed
ffmpeg -nostdin -loglevel error -y -i "$folder/video/index.m3u8" -f framemd5 "$folder/files.md5"
cmp "$folder/played.md5" "$folder/files.md5"
echo "All $(grep -vc '^#' "$folder/played.md5") frames equal those of the files. The report is $live/report.json"
