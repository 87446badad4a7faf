// As much of UnityEngine as examples/unity uses, and a loop of frames that presses its buttons. It is not Unity.
using System;
using System.Collections;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Reflection;
using System.Threading;
using P300dl;
using UnityEngine;

namespace UnityEngine
{
    public class Object { }
    public class Random { } // it clashes with System.Random, as Unity's does
    public struct Vector3 { public float x, y; }
    public class Transform { public Vector3 position; }
    public class RectTransform : Transform { }
    public class Camera
    {
        public static Camera main = new Camera();
        public Vector3 WorldToScreenPoint(Vector3 point) => new Vector3 { x = 100 * point.x, y = 100 * point.y };
    }
    public class GameObject : Object
    {
        public Transform transform = new Transform();
        public string name;
        public bool activeSelf = true;
        public readonly List<double> Onsets = new List<double>();
        public void SetActive(bool value)
        {
            if (value && !activeSelf) Onsets.Add(P300Gateway.Now);
            activeSelf = value;
        }
    }
    public class MonoBehaviour : Object
    {
        public readonly Stack<IEnumerator> Running = new Stack<IEnumerator>();
        public void StartCoroutine(IEnumerator routine) { Running.Push(routine); }
        public void StopAllCoroutines() { Running.Clear(); }
    }
    public class TooltipAttribute : Attribute { public TooltipAttribute(string text) { } }
    public class WaitForSecondsRealtime : IEnumerator
    {
        readonly double end;
        public WaitForSecondsRealtime(float seconds) { end = P300Gateway.Now + seconds; }
        public object Current => null;
        public bool MoveNext() => P300Gateway.Now < end;
        public void Reset() { }
    }
    public static class Input { public static bool GetKeyDown(KeyCode key) => false; }
    public static class Debug
    {
        public static void Log(object text) { Console.Error.WriteLine(text); }
        public static void LogWarning(object text) { Log(text); }
    }
    public enum EventType { Repaint, KeyDown }
    public enum KeyCode { None, Escape }
    public class Event
    {
        public static Event current = new Event();
        public EventType type;
        public KeyCode keyCode;
    }
    public static class GUILayout
    {
        public static string Text, Pressed;
        public static object Width(float width) => null;
        public static void Label(string text, params object[] options) { Text = text; }
        public static bool Button(string text) => text == Pressed;
    }
    namespace Events
    {
        public class UnityEvent<T>
        {
            Action<T> listeners;
            public void AddListener(Action<T> listener) { listeners += listener; }
            public void Invoke(T value) { listeners?.Invoke(value); }
        }
    }
}

namespace P300dl
{
    // The client's clock, in place of .NET's. It counts frames, which the simulated person follows at any pace.
    class Stopwatch
    {
        static long ticks;
        public static Stopwatch StartNew() => new Stopwatch();
        public TimeSpan Elapsed => new TimeSpan(Interlocked.Read(ref ticks));
        public static void Tick(double seconds) { Interlocked.Add(ref ticks, (long)(1e7 * seconds)); Thread.Sleep(1); }
    }
}

// Takes one command a line, and answers each with a line of JSON.
static class Player
{
    static readonly string[] Names = { "door", "say \"hi\"\\", "Tür\n", "🐈" };
    static readonly List<int> Chosen = new List<int>();
    static double[] rates = { 60 };
    static int frames;
    static P300Selector selector;

    static int Lit => selector.highlights.Count(one => one.activeSelf);

    static void Call(string method, params object[] arguments)
    {
        typeof(P300Selector).GetMethod(method, BindingFlags.NonPublic | BindingFlags.Instance).Invoke(selector, arguments);
    }

    static void Frame(string pressed = null)
    {
        Call("Update");
        while (selector.Running.Count > 0)
        {
            var routine = selector.Running.Peek();
            var goesOn = routine.MoveNext();
            if (selector.Running.Count == 0) break;
            if (!goesOn) selector.Running.Pop();
            else if (routine.Current is IEnumerator) selector.Running.Push((IEnumerator)routine.Current);
            else break;
        }
        GUILayout.Pressed = pressed;
        Call("OnGUI");
        Stopwatch.Tick(1 / rates[frames++ / 23 % rates.Length]);
    }

    static void Until(Func<bool> isReached) { do Frame(); while (selector.Running.Count > 0 && !isReached()); }

    // The class P300Gateway alone.
    static object Select(double patience)
    {
        P300Event result = null;
        using (var gateway = new P300Gateway(selector.url, selector.token) { PatienceSeconds = patience })
        {
            var selection = gateway.Select(Names, lit => { }, done => result = done, new[] { 0, 0.5, 0.25, 0.25 }, 3);
            for (; selection.MoveNext(); Stopwatch.Tick(1.0 / 60)) gateway.Poll();
        }
        return result.Fields;
    }

    static object Obey(string command, string argument)
    {
        var numbers = argument.Split(',').Select(one => double.Parse(one, CultureInfo.InvariantCulture));
        var lastLit = P300Gateway.Now;
        switch (command)
        {
            case "select": return Select(numbers.First());
            case "rates": rates = numbers.ToArray(); break;
            case "press": Frame(argument); break;
            case "finish": Until(() => false); break;
            case "until_lit": Until(() => Lit > 0); break;
            case "until_text": Until(() => GUILayout.Text.Contains(argument)); break;
            case "until_dark_for": Until(() => P300Gateway.Now - (lastLit = Lit > 0 ? P300Gateway.Now : lastLit) > numbers.First()); break;
            case "stand_still": Stopwatch.Tick(numbers.First()); break;
            case "lose_focus": Call("OnApplicationFocus", false); break;
            case "escape":
                Event.current = new Event { type = EventType.KeyDown, keyCode = KeyCode.Escape };
                Call("OnGUI");
                Event.current = new Event();
                break;
        }
        GUILayout.Pressed = null;
        Call("OnGUI");
        return new Dictionary<string, object> {
            ["text"] = GUILayout.Text, ["lit"] = Lit, ["running"] = selector.Running.Count > 0, ["chosen"] = Chosen,
            ["onsets"] = selector.highlights.Select(one => one.Onsets),
        };
    }

    static void Main(string[] arguments)
    {
        CultureInfo.DefaultThreadCurrentCulture = Thread.CurrentThread.CurrentCulture = new CultureInfo("de-DE");
        selector = new P300Selector { url = arguments[0], token = arguments[1], calibrationActs = 3, calibrationRounds = 5, pauseSeconds = 0.1f };
        selector.highlights = Names.Select(name => new GameObject { name = name }).ToArray();
        for (var index = 0; index < Names.Length; index++)
            selector.highlights[index].transform.position = new Vector3 { x = index % 2, y = 1 - index / 2 };
        selector.chosen.AddListener(Chosen.Add);
        Call("OnEnable");
        for (string line; (line = Console.ReadLine()) != null;)
        {
            var words = (line + " ").Split(new[] { ' ' }, 2);
            Console.WriteLine(P300Json.Write(Obey(words[0], words[1].Trim())));
        }
        Call("OnDisable");
    }
}
