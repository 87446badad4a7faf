// One WebSocket to `p300dl serve`, and the messages that come from it. P300Gateway uses it.
using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Net;
using System.Net.WebSockets;
using System.Text;
using System.Threading;
using System.Threading.Tasks;

namespace P300dl
{
    /// <summary>A message from the gateway. Each kind of event has only some of these fields.</summary>
    public sealed class P300Event
    {
        public readonly Dictionary<string, object> Fields;

        public P300Event(Dictionary<string, object> fields) { Fields = fields; }

        public P300Event(string kind, string reason, string message)
            : this(new Dictionary<string, object> { ["event"] = kind, ["reason"] = reason, ["message"] = message }) { }

        /// <summary>posterior, decision, feedback, calibration, warning, skipped, error, or an answer's kind.</summary>
        public string Kind => Get("event") as string;
        public string Reason => Get("reason") as string;
        public string Message => Get("message") as string;
        public int Act => (int)Number("act", -1);
        /// <summary>Of a decision: the best candidate even when rejected, or -1 if no flash could be scored.</summary>
        public int Choice => (int)Number("choice", -1);
        public string Name => Get("name") as string;
        public double Confidence => Number("confidence", 0);
        /// <summary>Do not act on a rejected choice. Reason says why it was.</summary>
        public bool Rejected => true.Equals(Get("rejected"));
        /// <summary>Of a calibration: whether the new model is now in use.</summary>
        public bool Accepted => true.Equals(Get("accepted"));
        /// <summary>Of a warning: whether it no longer holds.</summary>
        public bool Cleared => true.Equals(Get("cleared"));
        public double[] Posterior => Numbers("posterior").ToArray();
        public int[] Lit => Numbers("lit").Select(value => (int)value).ToArray();

        public object Get(string key) => Fields.ContainsKey(key) ? Fields[key] : null;
        public double Number(string key, double absent) => Get(key) as double? ?? absent;
        IEnumerable<double> Numbers(string key) => (Get(key) as List<object> ?? new List<object>()).Cast<double>();
    }

    /// <summary>It sends and receives in the background. Its last event is an error whose Reason is "closed".</summary>
    sealed class P300Connection : IDisposable
    {
        const int ClockMilliseconds = 100;

        public readonly ConcurrentQueue<P300Event> Incoming = new ConcurrentQueue<P300Event>();

        readonly ConcurrentQueue<string> outgoing = new ConcurrentQueue<string>();
        readonly SemaphoreSlim waiting = new SemaphoreSlim(0);
        readonly CancellationTokenSource ending = new CancellationTokenSource();
        readonly Func<double> patience;
        volatile object roundTrip;
        volatile float silence;

        /// <summary>Patience gives the seconds to wait for a silent gateway.</summary>
        public P300Connection(Uri address, Func<double> patience)
        {
            this.patience = patience;
            Task.Run(async () => Incoming.Enqueue(new P300Event("error", "closed", await Converse(address))));
        }

        public void Dispose() { ending.Cancel(); }

        public void Send(Dictionary<string, object> message)
        {
            outgoing.Enqueue(P300Json.Write(message));
            waiting.Release();
        }

        // Gives the reason for the connection's end.
        async Task<string> Converse(Uri address)
        {
            using (var socket = new ClientWebSocket())
            {
                var silent = UntilSilent();
                var connecting = socket.ConnectAsync(address, ending.Token);
                var first = await Task.WhenAny(silent, connecting);
                if (socket.State == WebSocketState.Open) first = await Task.WhenAny(silent, KeepSending(socket), KeepReceiving(socket));
                ending.Cancel();
                if (first == connecting) return await WhyRefused(address);
                var isHung = first == silent && !silent.IsCanceled;
                return isHung ? "The gateway does not answer. If that lasts, start p300dl serve again." : "The connection to the gateway was lost.";
            }
        }

        // Silence is counted, and not read from the clock, so that a game which stood still blames nobody.
        async Task UntilSilent()
        {
            for (; silence < patience(); silence += ClockMilliseconds / 1000f) await Task.Delay(ClockMilliseconds, ending.Token);
        }

        // .NET does not say why a handshake failed, so the gateway is asked over HTTP.
        static async Task<string> WhyRefused(Uri address)
        {
            var asking = new UriBuilder(address) { Scheme = address.Scheme.Replace("ws", "http"), Path = "access" };
            try
            {
                using (var web = new WebClient { Proxy = null })
                {
                    var why = (await web.DownloadStringTaskAsync(asking.Uri)).Trim();
                    if (why != "") return why;
                }
            }
            catch (WebException) { } // nothing listens there
            return $"No connection to the gateway at {address.Authority}. Start p300dl serve, and read what it prints.";
        }

        // The clock is told from here, and not once a frame, so that no frame's length counts as time on the way.
        async Task KeepSending(ClientWebSocket socket)
        {
            for (var due = P300Gateway.Now; ;)
            {
                string text;
                if (P300Gateway.Now >= due)
                {
                    due = P300Gateway.Now + ClockMilliseconds / 1000.0;
                    text = P300Json.Write(new Dictionary<string, object> { ["event"] = "clock", ["round_trip"] = roundTrip, ["time"] = P300Gateway.Now });
                }
                else if (!await waiting.WaitAsync(ClockMilliseconds / 4, ending.Token) || !outgoing.TryDequeue(out text)) continue;
                await socket.SendAsync(new ArraySegment<byte>(Encoding.UTF8.GetBytes(text)), WebSocketMessageType.Text, true, ending.Token);
            }
        }

        async Task KeepReceiving(ClientWebSocket socket)
        {
            var buffer = new ArraySegment<byte>(new byte[8192]);
            for (var whole = new MemoryStream(); ;)
            {
                var part = await socket.ReceiveAsync(buffer, ending.Token);
                if (part.MessageType == WebSocketMessageType.Close) return;
                silence = 0;
                whole.Write(buffer.Array, 0, part.Count);
                if (!part.EndOfMessage) continue;
                var message = new P300Event((Dictionary<string, object>)P300Json.Read(Encoding.UTF8.GetString(whole.ToArray())));
                whole.SetLength(0);
                if (message.Kind == "clock") roundTrip = P300Gateway.Now - message.Number("time", 0);
                else Incoming.Enqueue(message);
            }
        }
    }
}
