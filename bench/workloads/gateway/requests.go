// One kind of request for each of the gateway's services. Each checks its answer.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"syscall"

	mqtt "github.com/eclipse/paho.mqtt.golang"
)

// A request asks for an item that it has asked for `before` times.
type request func(item, before int) error

func expect(got, wanted string, failure error) error {
	if failure == nil && got != wanted {
		return fmt.Errorf("wrong answer %q, not %q", got, wanted)
	}
	return failure
}

var resolver = net.Resolver{
	PreferGo: true,
	Dial: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", "127.0.0.1:53")
	},
}

func isBlocked(number int) error {
	addresses, failure := resolver.LookupIP(context.Background(), "ip4", blockedName(number)+".")
	return expect(fmt.Sprint(addresses), "[0.0.0.0]", failure)
}

func askDnsmasq(item, _ int) error {
	return isBlocked(namesThatChange + item)
}

// reloadBlocklist switches to list 0 or 1, and returns a name that only that one has.
func reloadBlocklist(list int) (int, error) {
	text, failure := os.ReadFile("/run/dnsmasq.pid")
	if failure != nil {
		return 0, failure
	}
	pid, failure := strconv.Atoi(strings.TrimSpace(string(text)))
	if failure == nil {
		failure = os.Symlink(fmt.Sprint("/gateway/blocklist", list), "/run/blocklist.new")
	}
	if failure == nil {
		failure = os.Rename("/run/blocklist.new", "/run/blocklist")
	}
	if failure == nil {
		failure = syscall.Kill(pid, syscall.SIGHUP)
	}
	return list * blockedNames, failure
}

var broker = mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tcp://127.0.0.1:1883").SetAutoReconnect(false))

func topicName(topic int) string {
	return fmt.Sprintf("home/room%d/sensor%d", topic/100, topic%100)
}

func completed(token mqtt.Token) error {
	token.Wait()
	return token.Error()
}

func fillBroker() error {
	if failure := completed(broker.Connect()); failure != nil {
		return failure
	}
	for topic := 0; topic < topics-1; topic++ {
		broker.Publish(topicName(topic), 0, true, message(topic, 0))
	}
	return completed(broker.Publish(topicName(topics-1), 1, true, message(topics-1, 0)))
}

// askMosquitto reads a topic's retained message, and replaces it.
func askMosquitto(topic, version int) error {
	retained := make(chan string, 1)
	broker.Subscribe(topicName(topic), 0, func(_ mqtt.Client, arrived mqtt.Message) {
		retained <- string(arrived.Payload())
	})
	got := <-retained
	if failure := completed(broker.Unsubscribe(topicName(topic))); failure != nil {
		return failure
	}
	return expect(got, message(topic, version),
		completed(broker.Publish(topicName(topic), 1, true, message(topic, version+1))))
}

func askNginx(method, path string, header http.Header) (string, error) {
	question, failure := http.NewRequest(method, "http://127.0.0.1"+path, nil)
	if failure != nil {
		return "", failure
	}
	question.Header = header
	answer, failure := http.DefaultClient.Do(question)
	if failure != nil {
		return "", failure
	}
	defer answer.Body.Close()
	body, failure := io.ReadAll(answer.Body)
	if answer.StatusCode >= 300 {
		failure = fmt.Errorf("%s: %s", path, answer.Status)
	}
	return string(body), failure
}

func askHistory(sensor, before int) error {
	sum := 0
	for index := before + 1; index <= before+readingsPerDay; index++ {
		sum += reading(sensor, index)
	}
	path := fmt.Sprintf("/history/%d?add=%d", sensor, reading(sensor, before+readingsPerDay))
	got, failure := askNginx("POST", path, http.Header{})
	return expect(got, strconv.Itoa(sum), failure)
}

func askInventory(number, before int) error {
	var traffic [8]int
	for index := range traffic {
		traffic[index] = scatter(number) / (index + 1)
	}
	list, _ := json.Marshal(traffic)
	got, failure := askNginx("GET", fmt.Sprint("/devices/", number), http.Header{})
	return expect(got, fmt.Sprintf(`{"name":"device-%06x","address":"10.0.%d.%d","traffic":%s,"visits":%d}`,
		scatter(number), number/250, number%250, list, before+1), failure)
}

func askOldLog(line, _ int) error {
	span := fmt.Sprintf("bytes=%d-%d", line*logLineBytes, (line+1)*logLineBytes-1)
	got, failure := askNginx("GET", "/old.log", http.Header{"Range": {span}})
	return expect(got, logLine(line), failure)
}
