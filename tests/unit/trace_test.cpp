#include "tools/replay/trace/trace.h"

#include <doctest/doctest.h>

#include <sstream>

namespace lull {
namespace {

using namespace std::chrono_literals;
using Kind = Request::Kind;
using Requests = std::deque<TraceRequest>;

Trace read(const std::string& text) {
  std::istringstream in(text);
  return read_trace(in, "t");
}

void check_refused(const std::string& text, const std::string& reason) {
  CHECK_THROWS_WITH_AS(read(text), doctest::Contains(reason.c_str()), Refusal);
}

TraceRequest request(Time time, Kind kind, uint64_t offset, uint64_t length, size_t client) {
  return {.time = time, .offset = {offset}, .length = length, .client = ClientId(client), .kind = kind};
}

constexpr const char* kSpc = "10,8,4096,r,1.5\n2,16,512,w,1.75\n10,0,1024,w,2\n";

TEST_CASE("an SPC trace's units lie end to end, and each is a client") {
  const Trace trace = read(kSpc);
  CHECK(trace.format == "SPC");
  CHECK(trace.requests == Requests{request(0s, Kind::read, kMiB + 4096, 4096, 0),
                                   request(250ms, Kind::write, 8192, 512, 1),
                                   request(500ms, Kind::write, kMiB, 1024, 0)});
  CHECK(trace.end_bytes == kMiB + 8192);
  CHECK(trace.clients == 2);
}

TEST_CASE("an untidy trace reads as the clean one") {
  std::string utf16 = "\xff\xfe";
  for (const char letter : std::string(kSpc)) utf16 += {letter, '\0'};
  for (const std::string& text : std::initializer_list<std::string>{
           "\ufeff10,8,4096,R,1.5\r\n2,16,512,W,1.75\r\n10,0,1024,W,2",
           "10,8,4096,r,1.5\r2,16,512,w,1.75\r10,0,1024,w,2\r",
           std::string("Run 7 of 2024\n\nA,B,C,D,E\n# note\n") +
               "10, 8, 4096, r, 1.5,\n,,,,\n2,16,512,w,1.75\n\n10,0,1024,w,2\n\n",
           "ASU;LBA;Size;Opcode;Timestamp\n10;8;4096;r;1,5\n2;16;512;w;1,75\n10;0;1024;w;2\n",
           "10\t8\t4096\tr\t15e-1\n2\t16\t512.0\tw\t1.75\n10\t0\t1024\tw\t2\n",
           "10 8 4096 read 1.5\n2 16 512 write 1.75\n10 0 1024 write 2\n",
           "\"10\",\"8\",\"4096\",\"r\",\"1.5\"\n2,16,512,w,1.75,extra\n10,0,1024,w,2\n",
           "time,size,lba,asu,op\n1.5,4096,8,10,r\n1.75,512,16,2,w\nasu,lba,size,op,time\n10,0,1024,w,2\n",
           "2,16,512,w,1.75\n10,8,4096,r,1.5\n10,0,1024,w,2\n", utf16}) {
    CAPTURE(text);
    CHECK(read(text).requests == read(kSpc).requests);
  }
}

TEST_CASE("lines are counted across the reader's chunks") {
  std::string text;
  for (int line = 0; line < 20000; ++line) text += "0,80,4096,r,1.5\r\n";
  CHECK(read(text).requests.size() == 20000);
  check_refused(text + "0,80,4096,r\r\n", "t: line 20001: ");
}

TEST_CASE("an MSR Cambridge trace counts in 100 ns, from any origin") {
  const Trace trace = read(
      "128166385365934035,web,0,Write,8192,4096,135731\n"
      "128166385365934025,WEB,0,READ,0,512,47652\n");
  CHECK(trace.format == "MSR Cambridge");
  CHECK(trace.requests ==
        Requests{request(0s, Kind::read, 0, 512, 0), request(1us, Kind::write, 8192, 4096, 0)});
}

TEST_CASE("blkparse gives queue events, with their process, flushes and FUA") {
  const Trace trace = read(
      "Input file sdb.blktrace.0 added\n"
      "  8,16  1  1  0.5 700  Q FWFSM 8 + 2 [DataXceiver for]\n"
      "  8,16  1  2  0.6 700  D  WS 8 + 2 [a]\n"
      "  8,16  1  0  0.6   0  m   N cfq700 insert_request\n"
      "  8,16  1  3  1.5 900  Q  RA 16 + 8 [b]\n"
      "  8,16  1  4  2.5 700  Q FWS [worker]\n"
      "  8,16  1  5  2.6 700  Q   R 36 (12 00 00 00 24 00 ..) [smartd]\n"
      "  8,16  1  6  3.5 900  Q   D 0 + 8 [fstrim]\n"
      "CPU1 (8,16):\n Reads Queued:  1,  4KiB\t Writes Queued:  2,  1KiB\n\nSkips: 0 forward (0 -   0.0%)\n");
  TraceRequest commit = request(0s, Kind::write, 4096, 1024, 0);
  commit.flush_first = commit.fua = true;
  CHECK(trace.requests == Requests{commit, request(1s, Kind::read, 8192, 4096, 1),
                                   request(2s, Kind::flush, 0, 0, 0), request(3s, Kind::zero, 0, 4096, 1)});
}

TEST_CASE("blkparse's times from before its origin come first") {
  const Trace trace = read(
      "259,0  1  1  0.000000000 7  Q  R 0 + 8 [a]\n"
      "259,0  3  1 1266874889.708551616 7  Q  R 8 + 8 [a]\n");
  CHECK(trace.requests[0].offset.bytes == 4096);
  CHECK(std::chrono::abs(trace.requests[1].time - 1ms) < 1us);
}

TEST_CASE("newer blkparse's zeroing and zone events are understood") {
  CHECK(read("8,0 1 1 0 7 Q WZS 0 + 8 [a]\n8,0 1 2 1 7 Q ZRS [a]\n8,0 1 3 1 7 ZP ZAS [a]\n"
             "8,0 1 4 1 7 Q ZC 0 + 8 [a]\n8,0 1 5 2 7 Q ZAS 8 + 8 [a]\n")
            .requests ==
        Requests{request(0s, Kind::zero, 0, 4096, 0), request(2s, Kind::write, 4096, 4096, 0)});
}

TEST_CASE("fio iologs of versions 2 and 3 give the same requests") {
  const Requests expected = {request(0s, Kind::read, 4096, 512, 0), request(2ms, Kind::zero, kMiB, 512, 1),
                             request(2ms, Kind::flush, 0, 0, 1)};
  CHECK(read("fio version 2 iolog\n/a add\n/a open\n/a read 4096 512\n/a wait 2000 0\n/b trim 0 512\n"
             "/b sync 0 0\n/a close\n")
            .requests == expected);
  CHECK(read("fio version 3 iolog\n1 /a add\n50 /a read 4096 512\n2050 /b trim 0 512\n2050 /b datasync 0 0\n")
            .requests == expected);
}

TEST_CASE("lull's own trace keeps each request's client") {
  const Trace trace =
      read("seconds,client,op,offset,bytes\n5.000000001,9,write-fua,3,7\n6,4,flush,0,0\n6,9,cache,0,1\n");
  TraceRequest write = request(0s, Kind::write, 3, 7, 0);
  write.fua = true;
  CHECK(trace.requests ==
        Requests{write, request(1s - 1ns, Kind::flush, 0, 0, 1), request(1s - 1ns, Kind::cache, 0, 1, 0)});
}

TEST_CASE("a malformed line is refused with its number and its fault") {
  const std::string good = "0,8,4096,r,1.5\n\n";
  check_refused(good + "0,-8,4096,r,2\n", "line 3: the sector is \"-8\"");
  check_refused(good + "0,8,4.096,r,2\n", "line 3: the size is \"4.096\"");
  check_refused(good + "0,8,4096,x,2\n", "line 3: the operation is \"x\"");
  check_refused(good + "0,8,4096,r,nan\n", "line 3: the time is \"nan\"");
  check_refused(good + "0,8,4096,r,\033[2J\n", "\"\\x1b[2J\"");
  check_refused(good + "0,99999999999999999999,4096,r,2\n", "at most");
  check_refused(good + "0,8,4294967297,r,2\n", "4294967296 bytes at most");
  check_refused(good + "garbage\n", "line 3: \"garbage\" has too few fields");
  check_refused(good + std::string(9000, '1'), "line 3: the line is longer than 8192");
  check_refused("0,8,4096,x,1.5\n" + good, "line 1: ");  // not taken for a header
  check_refused("0,8\n" + good, "line 1: ");
  check_refused(good + "#DIV/0!,8,4096,r,2\n", "line 3: the unit is");  // nor for a comment
  check_refused("8,0 1 1 0.5 7 Q R 8 + 2 [a]\n8,0 1 2 0.6 7 Q R 8\n", "line 2: a queue event needs");
  check_refused("8,0 1 1 0.5 7 Q R 8 + 2 [a]\nnoise\n", "line 2: \"noise\" is not an event");
  check_refused("fio version 3 iolog\n1 /a read 0\n", "line 2: a read needs an offset and a length");
  check_refused("fio version 4 iolog\n", "line 1: the iolog's version");
}

TEST_CASE("what is not a trace is refused") {
  check_refused("", "no requests found");
  check_refused("{\"disks\": []}\n", "no requests found");
  check_refused("seconds,client,op,offset,bytes\n", "this lull trace has no requests");
  check_refused("8,0 1 1 0.5 7 D R 8 + 2 [a]\n", "no queue (Q) events");
  check_refused(std::string("\x07\x74\x61\x65\0\0", 6), "not text");
  check_refused("\x1f\x8b\x08", "the gzip data is damaged or cut short");
  CHECK_THROWS_WITH_AS(load_trace("/"), doctest::Contains("Is a directory"), Refusal);
  CHECK_THROWS_WITH_AS(load_trace("/no/such/trace"), doctest::Contains("No such file"), Refusal);
}

}  // namespace
}  // namespace lull
