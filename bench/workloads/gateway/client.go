// The gateway's load.
//
//	client DIRECTORY  writes the two blocklists and the old log there
//	client            carries out lines of the form "KIB SECONDS BURSTS PATIENCE"
//
// For each line it locks KIB of RAM in all, and then, BURSTS times over, reloads the blocklist and
// sends requests for SECONDS. It answers with the latencies, as members of a JSON object. It exits
// at the first answer that is wrong, or takes more than PATIENCE seconds.
package main

import (
	"bufio"
	"fmt"
	"log"
	"math/rand"
	"os"
	"sort"
	"time"
)

var patience time.Duration

// A stream asks one service once a second. A few items get most of the requests.
type stream struct {
	name  string
	ask   request
	items int
	ranks *rand.Zipf
	asked map[int]int
}

func newStream(name string, ask request, items int) *stream {
	ranks := rand.NewZipf(rand.New(rand.NewSource(int64(items))), 1.2, 1, uint64(items-1))
	return &stream{name, ask, items, ranks, map[int]int{}}
}

func must(what string, failure error) {
	if failure != nil {
		log.Fatalf("%s: %v", what, failure)
	}
}

// A request that waits behind a slow one is timed from when it was due.
func (s *stream) run(due time.Time, seconds int, results chan<- []time.Duration) {
	latencies := make([]time.Duration, 0, seconds)
	for ; len(latencies) < seconds; due = due.Add(time.Second) {
		start := due
		if wait := time.Until(due); wait > 0 {
			time.Sleep(wait)
			start = time.Now()
		}
		item := scatter(int(s.ranks.Uint64())) % s.items
		watchdog := time.AfterFunc(patience-time.Since(start), func() {
			log.Fatalf("%s: no answer in %v", s.name, patience)
		})
		must(s.name, s.ask(item, s.asked[item]))
		watchdog.Stop()
		latencies = append(latencies, time.Since(start))
		s.asked[item]++
	}
	results <- latencies
}

// period is one burst and the steady load that goes with it.
func period(streams []*stream, list, seconds int) (latencies []time.Duration) {
	newName, failure := reloadBlocklist(list)
	must("reload", failure)
	results := make(chan []time.Duration)
	for index, each := range streams {
		offset := time.Duration(index+1) * time.Second / time.Duration(len(streams))
		go each.run(time.Now().Add(offset), seconds, results)
	}
	for range streams {
		latencies = append(latencies, <-results...)
	}
	must("the new blocklist", isBlocked(newName))
	return latencies
}

func writeLines(path string, count int, line func(int) string) {
	file, failure := os.Create(path)
	must(path, failure)
	writer := bufio.NewWriter(file)
	for number := 0; number < count; number++ {
		writer.WriteString(line(number))
	}
	must(path, writer.Flush())
	must(path, file.Close())
}

func writeFiles(directory string) {
	for list := 0; list < 2; list++ {
		writeLines(fmt.Sprint(directory, "/blocklist", list), blockedNames, func(number int) string {
			return "0.0.0.0 " + blockedName(number+list*namesThatChange) + "\n"
		})
	}
	writeLines(directory+"/old.log", logLines, logLine)
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 {
		writeFiles(os.Args[1])
		return
	}
	streams := []*stream{
		newStream("dnsmasq", askDnsmasq, blockedNames-namesThatChange),
		newStream("mosquitto", askMosquitto, topics),
		newStream("history", askHistory, sensors),
		newStream("inventory", askInventory, devices),
		newStream("nginx", askOldLog, logLines),
	}
	must("mosquitto", fillBroker())
	must("mlockall", lockSelf())
	for list := 0; ; {
		var kib, seconds, bursts, patienceSeconds int
		var all []time.Duration
		if _, failure := fmt.Scanln(&kib, &seconds, &bursts, &patienceSeconds); failure != nil {
			return
		}
		patience = time.Duration(patienceSeconds) * time.Second
		must("locking RAM", growTo(kib))
		for ; bursts > 0; bursts-- {
			list = 1 - list
			all = append(all, period(streams, list, seconds)...)
		}
		sort.Slice(all, func(a, b int) bool { return all[a] < all[b] })
		ms := func(percent int) float64 { return all[(len(all)-1)*percent/100].Seconds() * 1000 }
		fmt.Printf(`"requests": %d, "p50_ms": %f, "p99_ms": %f, "slowest_ms": %f`+"\n",
			len(all), ms(50), ms(99), ms(100))
	}
}
