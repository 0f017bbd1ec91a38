#!/bin/sh
# Loads the Redis server on a loopback port, prints what must be true of its data, and shuts it down.
# Usage: redis-client.sh PORT PASSWORD REQUESTS
set -eu
port=$1 requests=$3
export REDISCLI_AUTH="$2"

ask() { redis-cli -e -h 127.0.0.1 -p "$port" "$@"; }
load() {
    redis-benchmark -h 127.0.0.1 -p "$port" -a "$REDISCLI_AUTH" -q -c 8 -P 50 -r "$requests" -n "$requests" "$@" >/dev/null
}

tries=0
until [ "$(ask config get requirepass 2>/dev/null | tail -n 1)" = "$REDISCLI_AUTH" ]; do
    tries=$((tries + 1))
    [ "$tries" -lt 3000 ] || { echo "Redis did not start on port $port" >&2; exit 1; }
    sleep 0.01
done
trap 'ask shutdown nosave' EXIT

# The benchmark's keys are random, so only the populated ones can be digested.
ask debug populate "$requests" key 40
ask debug digest
load -t set,get,sadd,hset,zadd -d 70
load rpush list a b c d e f g h
ask lrange list 0 15
ask flushall
ask dbsize
