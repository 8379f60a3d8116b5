// The gateway's Go service. It keeps a day of readings for each sensor.
// POST /history/SENSOR?add=VALUE replaces the oldest one, and answers with the sum of them all.
package main

import (
	"fmt"
	"log"
	"math"
	"net/http"
	"path"
	"strconv"
	"sync"
	"time"
)

type sample struct {
	unixSeconds int64
	degrees     float64
}

type series struct {
	sync.Mutex
	samples []sample
	oldest  int
}

var history [sensors]series

func add(answer http.ResponseWriter, request *http.Request) {
	sensor, sensorError := strconv.Atoi(path.Base(request.URL.Path))
	value, valueError := strconv.Atoi(request.FormValue("add"))
	if sensorError != nil || valueError != nil || sensor < 0 || sensor >= sensors {
		http.Error(answer, "no such sensor or value", http.StatusBadRequest)
		return
	}
	day := &history[sensor]
	day.Lock()
	defer day.Unlock()
	day.samples[day.oldest] = sample{time.Now().Unix(), float64(value) / 100}
	day.oldest = (day.oldest + 1) % readingsPerDay
	sum := 0.0
	for _, each := range day.samples {
		sum += each.degrees
	}
	fmt.Fprint(answer, int(math.Round(sum*100)))
}

func main() {
	for sensor := range history {
		samples := make([]sample, readingsPerDay)
		for index := range samples {
			samples[index] = sample{1700000000 + 300*int64(index), float64(reading(sensor, index)) / 100}
		}
		history[sensor].samples = samples
	}
	http.HandleFunc("/history/", add)
	log.Fatal(http.ListenAndServe("127.0.0.1:8001", nil))
}
